// Seeded storms in which clients with sessions pipeline reads and increments of their own counters
// through failovers, broken connections, full syncs and expiry. Every reply must be the one that a
// single server would give (X3). In `sync`, no session may end unless it has expired (X2).
//
// Failover itself is the other storms' subject. Here it is taken to keep its promises: there is one
// master at a time, and in `sync` a reply leaves only once every replica has the stream up to it.
#pragma once

#include <span>

namespace redoubt::sim {

// The arguments are those after "--sessions". Returns the program's exit status.
int RunSessionStorms(std::span<char*> arguments);

}  // namespace redoubt::sim
