// What the allocator knows: jemalloc or, in a sanitizer's build, the sanitizer's own.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace redoubt {

struct AllocatorTotals {
  // Bytes in live blocks, in the pages that hold them, and in all pages that are resident.
  uint64_t allocated = 0;
  uint64_t active = 0;
  uint64_t resident = 0;
};

// Bytes in use by the whole process, at no cost to allocation and little to ask: the allocator's
// total at the last Refresh, plus what this thread has allocated and freed since.
//
// Thread: the one that made it.
class MemoryMeter {
 public:
  MemoryMeter();

  uint64_t used() const;
  // Takes in what other threads did. Costs some tens of microseconds.
  AllocatorTotals Refresh();

 private:
  const uint64_t* allocated_by_thread_ = nullptr;
  const uint64_t* freed_by_thread_ = nullptr;
  uint64_t base_ = 0;
};

std::string_view AllocatorName();
std::string AllocatorReport();
// Gives unused pages back to the system now.
void PurgeAllocator();
// The same, but it makes sure, which may take seconds. Not for the reactor.
void PurgeAllocatorFully();
// Whether a thread of the allocator's does that over time, in place of those that allocate.
void SetBackgroundPurging(bool on);

uint64_t ResidentBytes();
uint64_t SystemMemoryBytes();

}  // namespace redoubt
