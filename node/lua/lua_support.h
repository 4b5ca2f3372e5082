// Lua's C API, with strings as views. For this folder's sources only.
//
// We link Lua's C++ build, in which an error is an exception: destructors run when one is raised.
#pragma once

#include <fmt/format.h>

#include <initializer_list>
#include <lua.hpp>
#include <string_view>

namespace redoubt::lua {

// Strings that every run needs. The registry keeps them at these indexes, which saves hashing.
enum class Word {
  kErr = 1,
  kOk,
  kDouble,
  kBigNumber,
  kVerbatim,
  kMap,
  kSet,
  kKeys,
  kArgv,
};
inline constexpr std::string_view kWords[] = {
    "err", "ok", "double", "big_number", "verbatim_string", "map", "set", "KEYS", "ARGV"};

inline void Push(lua_State* state, Word word) {
  lua_rawgeti(state, LUA_REGISTRYINDEX, static_cast<int>(word));
}

inline void Push(lua_State* state, std::string_view text) {
  lua_pushlstring(state, text.empty() ? "" : text.data(), text.size());
}

// Pushes table[key], without metamethods, and returns its type. `table` is an absolute index.
template <typename Key>
int PushField(lua_State* state, int table, Key key) {
  Push(state, key);
  lua_rawget(state, table);
  return lua_type(state, -1);
}

// Turns a number into a string, in place. Empty for any other type.
inline std::string_view View(lua_State* state, int index) {
  size_t size = 0;
  const char* data = lua_tolstring(state, index, &size);
  return {data, size};
}

inline std::string_view CheckView(lua_State* state, int argument) {
  size_t size = 0;
  const char* data = luaL_checklstring(state, argument, &size);
  return {data, size};
}

// Raises the value on top of the stack.
[[noreturn]] inline void RaiseTop(lua_State* state) {
  lua_error(state);
  __builtin_unreachable();
}

[[noreturn]] inline void Raise(lua_State* state, std::string_view message) {
  Push(state, message);
  RaiseTop(state);
}

// With the script's name and line in front, as Lua's own errors have.
template <typename... Values>
[[noreturn]] void RaiseHere(lua_State* state, fmt::format_string<Values...> format,
                            Values&&... values) {
  luaL_where(state, 1);
  Push(state, fmt::format(format, std::forward<Values>(values)...));
  lua_concat(state, 2);
  RaiseTop(state);
}

// Replaces the value on top by the table {[word] = value}.
inline void Wrap(lua_State* state, Word word) {
  lua_createtable(state, 0, 1);
  Push(state, word);
  lua_pushvalue(state, -3);
  lua_rawset(state, -3);
  lua_replace(state, -2);
}

// Into the table on top.
inline void SetFunctions(lua_State* state, std::initializer_list<luaL_Reg> functions) {
  for (const auto& [name, function] : functions) {
    lua_pushcfunction(state, function);
    lua_setfield(state, -2, name);
  }
}

// Puts each in the place of the function of its name in the table on top, which becomes its
// upvalue.
inline void WrapFunctions(lua_State* state, std::initializer_list<luaL_Reg> wrappers) {
  for (const auto& [name, wrapper] : wrappers) {
    lua_getfield(state, -1, name);
    lua_pushcclosure(state, wrapper, 1);
    lua_setfield(state, -2, name);
  }
}

// For such a wrapper: runs the wrapped function on this very stack, so that errors name the
// script's line. That function must have no upvalues of its own.
inline int RunWrapped(lua_State* state) {
  return lua_tocfunction(state, lua_upvalueindex(1))(state);
}

// Pushes the compiled chunk and returns true, or pushes the error. Never takes bytecode.
bool Compile(lua_State* state, std::string_view source, const char* chunk_name);

}  // namespace redoubt::lua
