#include "node/memory/allocator.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "common/file.h"
#include "common/numbers.h"
#include "node/structures/slab_heap.h"

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define REDOUBT_SANITIZED
extern "C" size_t __sanitizer_get_current_allocated_bytes();
#else
#include <jemalloc/jemalloc.h>
#endif

namespace redoubt {

#ifdef REDOUBT_SANITIZED

MemoryMeter::MemoryMeter() = default;
uint64_t MemoryMeter::used() const { return __sanitizer_get_current_allocated_bytes(); }
AllocatorTotals MemoryMeter::Refresh() { return {used(), used(), ResidentBytes()}; }
std::string_view AllocatorName() { return "sanitizer"; }
std::string AllocatorReport() { return "Stats not supported for the current allocator"; }
void PurgeAllocator() {}
void PurgeAllocatorFully() {}
void SetBackgroundPurging(bool) {}

#else

namespace {

template <typename T>
T ReadControl(const char* name) {
  T value{};
  size_t size = sizeof value;
  REDOUBT_CHECK(mallctl(name, &value, &size, nullptr, 0) == 0);
  return value;
}

template <typename T>
void WriteControl(const char* name, T value) {
  mallctl(name, nullptr, nullptr, &value, sizeof value);
}

}  // namespace

MemoryMeter::MemoryMeter()
    : allocated_by_thread_(ReadControl<uint64_t*>("thread.allocatedp")),
      freed_by_thread_(ReadControl<uint64_t*>("thread.deallocatedp")),
      slab_balance_(&slab::ThreadBalance()) {
  Refresh();
}

uint64_t MemoryMeter::used() const {
  // The sum can be negative if this thread has freed much that other threads allocated.
  return std::max<int64_t>(base_ + *allocated_by_thread_ - *freed_by_thread_ + *slab_balance_, 0);
}

AllocatorTotals MemoryMeter::Refresh() {
  // Blocks in a thread's cache count as allocated, and this thread's cache holds the very blocks
  // that eviction freed.
  mallctl("thread.tcache.flush", nullptr, nullptr, nullptr, 0);
  WriteControl<uint64_t>("epoch", 1);
  slab::FlushThreadCache();
  const slab::Totals slabs = slab::ReadTotals();
  const AllocatorTotals totals{
      ReadControl<size_t>("stats.allocated") + slabs.allocated,
      ReadControl<size_t>("stats.active") + slabs.allocated + slabs.gaps,
      ReadControl<size_t>("stats.resident") + slabs.allocated + slabs.gaps + slabs.idle};
  base_ = totals.allocated - *allocated_by_thread_ + *freed_by_thread_ - *slab_balance_;
  return totals;
}

std::string_view AllocatorName() {
  static const std::string name = fmt::format("jemalloc-{}.{}.{}", JEMALLOC_VERSION_MAJOR,
                                              JEMALLOC_VERSION_MINOR, JEMALLOC_VERSION_BUGFIX);
  return name;
}

std::string AllocatorReport() {
  const slab::Totals slabs = slab::ReadTotals();
  std::string report = fmt::format("Slab heap: allocated: {}, gaps: {}, idle: {}\n",
                                   slabs.allocated, slabs.gaps, slabs.idle);
  malloc_stats_print([](void* text, const char* part) { *static_cast<std::string*>(text) += part; },
                     &report, nullptr);
  return report;
}

void PurgeAllocator() {
  slab::FlushThreadCache();
  while (slab::ReleaseIdleSlab(0)) {
  }
  mallctl(fmt::format("arena.{}.purge", MALLCTL_ARENAS_ALL).c_str(), nullptr, nullptr, nullptr, 0);
}

// One purge is not enough, because it skips any arena that the allocator's own thread is purging at
// that moment.
void PurgeAllocatorFully() {
  constexpr int kMostTries = 1000;
  constexpr size_t kNegligibleBytes = 1 << 20;
  const std::string unused_pages = fmt::format("stats.arenas.{}.pdirty", MALLCTL_ARENAS_ALL);
  for (int tries = 0; tries < kMostTries; ++tries) {
    PurgeAllocator();
    WriteControl<uint64_t>("epoch", 1);
    if (ReadControl<size_t>(unused_pages.c_str()) * ReadControl<size_t>("arenas.page") <
        kNegligibleBytes)
      return;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

void SetBackgroundPurging(bool on) { WriteControl("background_thread", on); }

#endif

uint64_t ResidentBytes() {
  const Result<std::string> fields = ReadFile("/proc/self/statm", 1024);
  if (!fields.ok()) return 0;
  const std::string_view rest = std::string_view(*fields).substr(fields->find(' ') + 1);
  return ParseUnsigned(rest.substr(0, rest.find(' '))).value_or(0) * sysconf(_SC_PAGESIZE);
}

uint64_t SystemMemoryBytes() { return sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE); }

}  // namespace redoubt
