// How much memory the node may take, going by `maxmemory`, its container and its machine.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>

namespace redoubt {

// The cgroup's limit as of a second ago at most; 0 if there is none.
uint64_t ContainerLimitBytes();

// The lowest of those three limits. Every buffer whose size Redoubt chooses by itself is a small
// share of this. `maxmemory` is 0 for none.
uint64_t MemoryCeilingBytes(uint64_t maxmemory);

// How much more can be allocated before one of those three limits may be exceeded.
uint64_t MemoryHeadroomBytes(uint64_t maxmemory, uint64_t used);

}  // namespace redoubt
