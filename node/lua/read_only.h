// Read-only tables, which stock Lua lacks.
//
// A script gets an empty proxy, whose hidden metatable reads from the contents and refuses writes.
// The few functions that bypass metatables are replaced by ones that know proxies.
// Invariant: no script ever holds the contents, or a proxy's metatable.
#pragma once

struct lua_State;

namespace redoubt::lua {

// Replaces the table on top by a proxy for it.
void MakeReadOnly(lua_State* state);
// Makes reading a missing key of the table on top an error, as it is for globals.
void MakeStrict(lua_State* state);
// Gives the proxy at the absolute index `proxy` the table on top, which is popped, as its contents.
void SetContents(lua_State* state, int proxy);

// Replaces rawget, rawset, next, pairs, setmetatable and table.insert in the globals on top.
void TeachRawFunctions(lua_State* state);

}  // namespace redoubt::lua
