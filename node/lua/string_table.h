// Lua 5.1 keeps one copy of each string, in a table for which it hashes at most 32 bytes of any
// string. Long strings that differ only in other bytes, as JSON documents do, share one chain, and
// time grows with the square of their number. So the linker sends Lua's own calls of its interning
// function to string_table.cc, which hashes long strings whole.
#pragma once

struct lua_State;

namespace redoubt::lua {

// Ends the process unless the linked Lua has the private structures that the cure relies on.
void CheckStringTable(lua_State* state);

}  // namespace redoubt::lua
