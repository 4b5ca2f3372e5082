// What scripts find in their globals. Each Open function pushes one new table.
#pragma once

struct lua_State;

namespace redoubt::lua {

// Lua's own libraries, less whatever reaches files, processes or bytecode, and with limits on the
// arguments that would overflow something inside them. The table is the globals.
void OpenStandardLibraries(lua_State* state);

// `redis` for a running script, and the part of it that a loading library has.
void OpenRedis(lua_State* state);
void OpenRedisBasics(lua_State* state);

void OpenJson(lua_State* state);
void OpenBit(lua_State* state);
// Only `os.clock`.
void OpenOs(lua_State* state);
void OpenMessagePack(lua_State* state);
void OpenStruct(lua_State* state);

}  // namespace redoubt::lua
