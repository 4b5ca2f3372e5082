#include <algorithm>
#include <cstdlib>
#include <ctime>
#include <string>

#include "node/lua/interpreter.h"
#include "node/lua/libraries.h"
#include "node/lua/lua_support.h"

extern "C" {
#include <lua-bitop.h>
}

namespace redoubt::lua {
namespace {

// The matcher recurses once for each, with no limit of its own.
constexpr int kMaxPatternOperators = 5000;

int PushCompiled(lua_State* state, std::string_view source, const char* chunk_name) {
  if (Compile(state, source, chunk_name)) return 1;
  lua_pushnil(state);
  lua_insert(state, -2);
  return 2;
}

int LoadString(lua_State* state) {
  const std::string_view source = CheckView(state, 1);
  return PushCompiled(state, source, luaL_optstring(state, 2, source.data()));
}

// Gathers the text first, so that no script runs while the parser does.
int Load(lua_State* state) {
  luaL_checktype(state, 1, LUA_TFUNCTION);
  const char* chunk_name = luaL_optstring(state, 2, "=(load)");
  Interpreter& interpreter = Interpreter::Of(state);
  std::string source;
  for (size_t before = 1; source.size() != before; lua_pop(state, 1)) {
    before = source.size();
    lua_pushvalue(state, 1);
    lua_call(state, 0, 1);
    source += View(state, -1);
    interpreter.CheckSize(state, source.size());
    interpreter.CountStep(state);
  }
  return PushCompiled(state, source, chunk_name);
}

// Gives a command's error as its text, not as the table that redis.call raised.
int ProtectedCall(lua_State* state) {
  luaL_checkany(state, 1);
  const bool ok = lua_pcall(state, lua_gettop(state) - 1, LUA_MULTRET, 0) == 0;
  if (!ok && lua_istable(state, 1)) {
    PushField(state, 1, Word::kErr) == LUA_TSTRING ? lua_replace(state, 1) : lua_pop(state, 1);
  }
  lua_pushboolean(state, ok);
  lua_insert(state, 1);
  return lua_gettop(state);
}

// A handler for an error that the hook raised runs without the hook, and could loop for ever.
int HandleUnlessStopping(lua_State* state) {
  if (Interpreter::Of(state).stopping()) return 1;
  lua_pushvalue(state, lua_upvalueindex(1));
  lua_insert(state, 1);
  lua_call(state, 1, 1);
  return 1;
}

int CallWithHandler(lua_State* state) {
  luaL_checkany(state, 2);
  lua_settop(state, 2);
  lua_pushcclosure(state, HandleUnlessStopping, 1);
  return RunWrapped(state);
}

// Tuning the collector would outlast the script.
int CollectGarbage(lua_State* state) {
  const std::string_view option = luaL_optstring(state, 1, "collect");
  if (option != "stop" && !option.starts_with("set")) return RunWrapped(state);
  lua_pushinteger(state, 0);
  return 1;
}

int Unpack(lua_State* state) {
  if (lua_gettop(state) > 1 && lua_istable(state, 1)) {
    const int64_t first = luaL_optint(state, 2, 1);
    const int64_t last = luaL_optint(state, 3, static_cast<int>(lua_objlen(state, 1)));
    if (last - first >= LUAI_MAXCSTACK) RaiseHere(state, "too many results to unpack");
  }
  return RunWrapped(state);
}

int Matching(lua_State* state) {
  if (lua_type(state, 2) == LUA_TSTRING && lua_objlen(state, 2) > kMaxPatternOperators) {
    const std::string_view pattern = View(state, 2);
    const auto is_operator = [](char c) { return std::string_view("?*+-()").find(c) < 6; };
    if (std::count_if(pattern.begin(), pattern.end(), is_operator) > kMaxPatternOperators)
      RaiseHere(state, "pattern too complex");
  }
  return RunWrapped(state);
}

int Find(lua_State* state) {
  const bool plain = lua_toboolean(state, 4) != 0;
  return plain ? RunWrapped(state) : Matching(state);
}

// The stock one would work through gigabytes before it met the limit.
int Repeat(lua_State* state) {
  const std::string_view piece = CheckView(state, 1);
  const auto count = static_cast<size_t>(
      std::clamp<lua_Number>(std::max<lua_Number>(0, luaL_checknumber(state, 2)), 0, INT32_MAX));
  const size_t size = piece.size() * count;
  Interpreter::Of(state).CheckSize(state, size);
  std::string repeated(piece.substr(0, size));
  repeated.reserve(size);
  while (repeated.size() < size) repeated.append(repeated, 0, size - repeated.size());
  Push(state, repeated);
  return 1;
}

// POSIX's 48-bit generator, whose numbers for a given seed scripts rely on.
int Random(lua_State* state) {
  const long drawn = nrand48(Interpreter::Of(state).random_state().data());
  const lua_Number fraction = static_cast<lua_Number>(drawn % INT32_MAX) / INT32_MAX;
  const int count = lua_gettop(state);
  if (count > 2) RaiseHere(state, "wrong number of arguments");
  if (count == 0) {
    lua_pushnumber(state, fraction);
    return 1;
  }
  const int64_t low = count == 2 ? luaL_checkint(state, 1) : 1;
  const int64_t high = luaL_checkint(state, count);
  luaL_argcheck(state, low <= high, count, "interval is empty");
  lua_pushinteger(state,
                  low + static_cast<int64_t>(fraction * static_cast<lua_Number>(high - low + 1)));
  return 1;
}

int RandomSeed(lua_State* state) {
  const auto seed = static_cast<uint32_t>(luaL_checkint(state, 1));
  Interpreter::Of(state).random_state() = {0x330E, static_cast<uint16_t>(seed),
                                           static_cast<uint16_t>(seed >> 16)};
  return 0;
}

// The stock one overflows on the lowest width.
int ToHex(lua_State* state) {
  if (lua_isnumber(state, 2) != 0) {
    const lua_Number width = lua_tonumber(state, 2);
    lua_pushnumber(state, width >= -8 && width <= 8 ? width : width < 0 ? -8 : 8);
    lua_replace(state, 2);
  }
  return RunWrapped(state);
}

int ProcessorSeconds(lua_State* state) {
  lua_pushnumber(state, static_cast<lua_Number>(std::clock()) / CLOCKS_PER_SEC);
  return 1;
}

void Open(lua_State* state, lua_CFunction open) {
  lua_pushcfunction(state, open);
  lua_call(state, 0, 1);
}

}  // namespace

void OpenStandardLibraries(lua_State* state) {
  Open(state, luaopen_table);
  Open(state, luaopen_string);
  WrapFunctions(state, {{"find", Find},
                        {"match", Matching},
                        {"gmatch", Matching},
                        {"gfind", Matching},
                        {"gsub", Matching}});
  SetFunctions(state, {{"rep", Repeat}});
  Open(state, luaopen_math);
  SetFunctions(state, {{"random", Random}, {"randomseed", RandomSeed}});
  lua_pop(state, 3);

  Open(state, luaopen_base);
  for (const char* name : {"dofile", "loadfile", "print", "getfenv", "setfenv", "newproxy"}) {
    lua_pushnil(state);
    lua_setfield(state, -2, name);
  }
  SetFunctions(state, {{"load", Load}, {"loadstring", LoadString}, {"pcall", ProtectedCall}});
  WrapFunctions(
      state, {{"xpcall", CallWithHandler}, {"collectgarbage", CollectGarbage}, {"unpack", Unpack}});
}

void OpenOs(lua_State* state) {
  lua_newtable(state);
  SetFunctions(state, {{"clock", ProcessorSeconds}});
}

void OpenBit(lua_State* state) {
  Open(state, luaopen_bit);
  WrapFunctions(state, {{"tohex", ToHex}});
}

}  // namespace redoubt::lua
