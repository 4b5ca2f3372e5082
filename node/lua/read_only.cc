#include "node/lua/read_only.h"

#include "node/lua/lua_support.h"

namespace redoubt::lua {
namespace {

constexpr std::string_view kRefusal = "Attempt to modify a readonly table";

int RefuseWrite(lua_State* state) { RaiseHere(state, "{}", kRefusal); }

int RefuseMissing(lua_State* state) {
  if (lua_isstring(state, 2) == 0) RaiseHere(state, "A global's name must be a string or number");
  RaiseHere(state, "Script attempted to access nonexistent global variable '{}'", View(state, 2));
}

// No script can get at RefuseWrite, so having it proves that a table is a proxy.
bool IsProxy(lua_State* state, int index) {
  if (luaL_getmetafield(state, index, "__newindex") == 0) return false;
  const bool proxy = lua_tocfunction(state, -1) == RefuseWrite;
  lua_pop(state, 1);
  return proxy;
}

int Writing(lua_State* state) {
  if (IsProxy(state, 1)) Raise(state, kRefusal);
  return RunWrapped(state);
}

int Reading(lua_State* state) {
  if (IsProxy(state, 1)) {
    luaL_getmetafield(state, 1, "__index");
    lua_replace(state, 1);
  }
  return RunWrapped(state);
}

// Its upvalues are the stock `next`, which is the faster, and ours.
int Pairs(lua_State* state) {
  luaL_checktype(state, 1, LUA_TTABLE);
  lua_pushvalue(state, lua_upvalueindex(IsProxy(state, 1) ? 2 : 1));
  lua_pushvalue(state, 1);
  lua_pushnil(state);
  return 3;
}

}  // namespace

void MakeReadOnly(lua_State* state) {
  lua_newtable(state);
  lua_createtable(state, 0, 3);
  lua_pushvalue(state, -3);
  lua_setfield(state, -2, "__index");
  SetFunctions(state, {{"__newindex", RefuseWrite}});
  // What getmetatable shows: the proxy itself, which is as read-only as anything.
  lua_pushvalue(state, -2);
  lua_setfield(state, -2, "__metatable");
  lua_setmetatable(state, -2);
  lua_replace(state, -2);
}

void MakeStrict(lua_State* state) {
  lua_createtable(state, 0, 1);
  SetFunctions(state, {{"__index", RefuseMissing}});
  lua_setmetatable(state, -2);
}

void SetContents(lua_State* state, int proxy) {
  lua_getmetatable(state, proxy);
  lua_insert(state, -2);
  lua_setfield(state, -2, "__index");
  lua_pop(state, 1);
}

void TeachRawFunctions(lua_State* state) {
  const int globals = lua_gettop(state);
  lua_getfield(state, globals, "next");
  lua_pushvalue(state, globals);
  WrapFunctions(
      state,
      {{"rawget", Reading}, {"next", Reading}, {"rawset", Writing}, {"setmetatable", Writing}});
  lua_pop(state, 1);
  lua_getfield(state, globals, "next");
  lua_pushcclosure(state, Pairs, 2);
  lua_setfield(state, globals, "pairs");

  lua_getfield(state, globals, "table");
  WrapFunctions(state, {{"insert", Writing}});
  lua_pop(state, 1);
}

}  // namespace redoubt::lua
