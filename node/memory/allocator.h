// Statistics and controls of the allocators: jemalloc and the slab heap taken together or, in a
// sanitizer's build, the sanitizer's own.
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

// Estimates the bytes that the whole process uses, without slowing allocation down and at little
// cost for each reading. The estimate is the allocator's total at the last Refresh, plus what this
// thread has allocated and freed since.
//
// Thread: the one that made it.
class MemoryMeter {
 public:
  MemoryMeter();

  uint64_t used() const;
  // Updates the total with what other threads did. This costs some tens of microseconds.
  AllocatorTotals Refresh();

 private:
  const uint64_t* allocated_by_thread_ = nullptr;
  const uint64_t* freed_by_thread_ = nullptr;
  const uint64_t* slab_balance_ = nullptr;
  uint64_t base_ = 0;
};

std::string_view AllocatorName();
std::string AllocatorReport();
// Gives unused pages back to the system now.
void PurgeAllocator();
// Like PurgeAllocator, but repeats until the pages are really returned. That may take seconds, so
// do not call it on the reactor.
void PurgeAllocatorFully();
// Sets whether a background thread of the allocator returns unused pages over time, instead of the
// threads that allocate.
void SetBackgroundPurging(bool on);

uint64_t ResidentBytes();
uint64_t SystemMemoryBytes();

}  // namespace redoubt
