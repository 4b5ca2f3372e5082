#include "node/memory/ceiling.h"

#include <algorithm>

#include "common/cgroup.h"
#include "common/clock.h"
#include "node/memory/allocator.h"

namespace redoubt {

uint64_t ContainerLimitBytes() {
  // The limit is read again from time to time, because a running container can be resized.
  static MonoTime read_again_at;
  static uint64_t limit = 0;
  if (const MonoTime now = MonoClock::now(); now >= read_again_at) {
    read_again_at = now + Seconds(1);
    limit = ReadCgroupMemoryLimit().value_or(0);
  }
  return limit;
}

uint64_t MemoryCeilingBytes(uint64_t maxmemory) {
  uint64_t ceiling = SystemMemoryBytes();
  for (const uint64_t limit : {ContainerLimitBytes(), maxmemory}) {
    if (limit != 0) ceiling = std::min(ceiling, limit);
  }
  return ceiling;
}

uint64_t MemoryHeadroomBytes(uint64_t maxmemory, uint64_t used) {
  const auto left = [](uint64_t limit, uint64_t taken) { return limit - std::min(limit, taken); };
  // The kernel's limits count resident pages, and with them page tables, socket buffers and file
  // pages that are not yet written. An eighth is left for those.
  const uint64_t headroom = left(MemoryCeilingBytes(0) / 8 * 7, ResidentBytes());
  return maxmemory != 0 ? std::min(headroom, left(maxmemory, used)) : headroom;
}

}  // namespace redoubt
