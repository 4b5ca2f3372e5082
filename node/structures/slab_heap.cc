#include "node/structures/slab_heap.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>
#include <mutex>
#include <utility>

#include "common/memory.h"

namespace redoubt::slab {
namespace {

constexpr size_t kSlabBytes = 64 << 10;
// The range is made writable in pieces of this size, so that only those count as committed.
constexpr size_t kPieceBytes = 2 << 20;
// Slabs with gaps are kept in lists by the eighths of their blocks that are in use.
constexpr size_t kGrades = 8;
constexpr size_t kCachedBytesPerClass = 16 << 10;
constexpr size_t kMostCachedBlocks = 64;

constexpr size_t kClassCount = [] {
  size_t count = 0;
  for (size_t bytes = 0; bytes < kMaxBlockBytes; bytes = RoundUp(bytes + 1)) ++count;
  return count;
}();

constexpr auto kClassBytes = [] {
  std::array<uint16_t, kClassCount> sizes{};
  size_t bytes = 0;
  for (uint16_t& size : sizes) bytes = size = RoundUp(bytes + 1);
  return sizes;
}();

// By the request's size in units of four bytes.
constexpr auto kClassOfSize = [] {
  std::array<uint8_t, kMaxBlockBytes / 4 + 1> classes{};
  uint8_t size_class = 0;
  for (size_t units = 0; units < classes.size(); ++units) {
    if (units * 4 > kClassBytes[size_class]) ++size_class;
    classes[units] = size_class;
  }
  return classes;
}();

// A free block starts with the address of the next.
void* NextFree(const void* block) {
  void* next = nullptr;
  std::memcpy(&next, block, sizeof next);
  return next;
}

void SetNextFree(void* block, void* next) { std::memcpy(block, &next, sizeof next); }

struct Slab {
  void* free;
  Slab* previous;
  Slab* next;
  uint16_t capacity;
  uint16_t carved;  // The blocks after these have never been touched.
  uint16_t used;
  uint8_t size_class;

  size_t block_bytes() const { return kClassBytes[size_class]; }
  // kGrades for a full slab, which is in no list.
  size_t grade() const { return used * kGrades / capacity; }
};

class SlabList {
 public:
  void Push(Slab* slab) {
    slab->previous = nullptr;
    slab->next = std::exchange(first_, slab);
    if (slab->next != nullptr) slab->next->previous = slab;
  }
  void Remove(const Slab* slab) {
    (slab->previous != nullptr ? slab->previous->next : first_) = slab->next;
    if (slab->next != nullptr) slab->next->previous = slab->previous;
  }
  // Null if it is empty.
  Slab* Pop() {
    Slab* const slab = first_;
    if (slab != nullptr) Remove(slab);
    return slab;
  }

 private:
  Slab* first_ = nullptr;
};

// Hold `mutex` to call anything but the const functions, which concern what never changes while
// the block is in use.
class Heap {
 public:
  void ReserveRange();
  bool enabled() const { return range_bytes_ != 0; }
  bool Owns(const void* block) const { return OffsetOf(block) < range_bytes_; }
  Slab& SlabOf(const void* block) const { return slabs_[OffsetOf(block) / kSlabBytes]; }
  char* StartOf(const Slab& slab) const { return range_ + (&slab - slabs_) * kSlabBytes; }

  // Null if the range is full.
  void* Take(size_t size_class);
  void Return(void* block);
  // Whether a block of this slab would land in a fuller one if it were allocated anew.
  bool IsWorthEmptying(const Slab& slab);

  std::mutex mutex;
  Totals totals;
  SlabList idle;
  SlabList released;

 private:
  struct SizeClass {
    Slab* current = nullptr;  // It has room, and is in no list.
    std::array<SlabList, kGrades> by_grade;
  };

  size_t OffsetOf(const void* block) const {
    return reinterpret_cast<uintptr_t>(block) - reinterpret_cast<uintptr_t>(range_);
  }
  Slab* CurrentSlab(size_t size_class);
  Slab* EmptySlab();

  char* range_ = nullptr;
  size_t range_bytes_ = 0;
  Slab* slabs_ = nullptr;
  size_t opened_bytes_ = 0;
  std::array<SizeClass, kClassCount> classes_;
};

constinit Heap heap;

void Heap::ReserveRange() {
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
  // Under such a limit, addresses that lie unused here would be missed elsewhere.
  if (rlimit limit{}; getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY) return;
  constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
  const size_t memory = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  const size_t bytes = std::bit_ceil(std::max(memory, kPieceBytes));
  const size_t table_bytes = bytes / kSlabBytes * sizeof(Slab);
  size_t mapped = table_bytes + kPieceBytes + bytes;
  void* const table = mmap(nullptr, mapped, PROT_NONE, kFlags, -1, 0);
  if (table == MAP_FAILED || mprotect(table, table_bytes, PROT_READ | PROT_WRITE) != 0) return;
  // The kernel would otherwise fill released slabs again to make huge pages of them.
  madvise(table, mapped, MADV_NOHUGEPAGE);
  void* range = static_cast<char*>(table) + table_bytes;
  mapped -= table_bytes;
  slabs_ = static_cast<Slab*>(table);
  range_ = static_cast<char*>(std::align(kPieceBytes, bytes, range, mapped));
  range_bytes_ = bytes;
  const auto unlock = [] { heap.mutex.unlock(); };
  pthread_atfork([] { heap.mutex.lock(); }, unlock, unlock);
#endif
}

// Before main, so that threads can read the range's bounds without the lock.
[[maybe_unused]] const bool kRangeIsReserved = (heap.ReserveRange(), true);

Slab* Heap::EmptySlab() {
  if (Slab* const slab = idle.Pop()) {
    totals.idle -= kSlabBytes;
    return slab;
  }
  if (Slab* const slab = released.Pop()) return slab;
  char* const start = range_ + opened_bytes_;
  if (opened_bytes_ == range_bytes_) return nullptr;
  if (opened_bytes_ % kPieceBytes == 0 && mprotect(start, kPieceBytes, PROT_READ | PROT_WRITE) != 0)
    return nullptr;
  opened_bytes_ += kSlabBytes;
  return &SlabOf(start);
}

// Filling the fullest slab first gives the others the chance to drain.
Slab* Heap::CurrentSlab(size_t size_class) {
  SizeClass& slabs = classes_[size_class];
  for (size_t grade = kGrades; slabs.current == nullptr && grade > 0; --grade)
    slabs.current = slabs.by_grade[grade - 1].Pop();
  if (slabs.current == nullptr && (slabs.current = EmptySlab()) != nullptr) {
    *slabs.current = {.capacity = static_cast<uint16_t>(kSlabBytes / kClassBytes[size_class]),
                      .size_class = static_cast<uint8_t>(size_class)};
  }
  return slabs.current;
}

void* Heap::Take(size_t size_class) {
  Slab* const slab = CurrentSlab(size_class);
  if (slab == nullptr) return nullptr;
  void* block = slab->free;
  if (block != nullptr) {
    slab->free = NextFree(block);
    totals.gaps -= slab->block_bytes();
  } else {
    block = StartOf(*slab) + slab->carved++ * slab->block_bytes();
  }
  totals.allocated += slab->block_bytes();
  if (++slab->used == slab->capacity) classes_[size_class].current = nullptr;
  return block;
}

void Heap::Return(void* block) {
  Slab& slab = SlabOf(block);
  REDOUBT_CHECK(slab.used > 0);
  SizeClass& slabs = classes_[slab.size_class];
  if (&slab != slabs.current && slab.used < slab.capacity)
    slabs.by_grade[slab.grade()].Remove(&slab);
  SetNextFree(block, std::exchange(slab.free, block));
  totals.allocated -= slab.block_bytes();
  totals.gaps += slab.block_bytes();
  if (--slab.used == 0) {
    if (&slab == slabs.current) slabs.current = nullptr;
    totals.gaps -= slab.carved * slab.block_bytes();
    totals.idle += kSlabBytes;
    idle.Push(&slab);
  } else if (&slab != slabs.current) {
    slabs.by_grade[slab.grade()].Push(&slab);
  }
}

bool Heap::IsWorthEmptying(const Slab& slab) {
  return slab.grade() < kGrades - 1 && CurrentSlab(slab.size_class) != &slab;
}

// It has no constructor or destructor, so that reaching it takes no check.
struct ThreadCache {
  struct Bin {
    void* first;
    // How many more blocks it may take. A thread's first Free therefore goes the slow way.
    size_t room;
  };

  std::array<Bin, kClassCount> bins;
  uint64_t balance;
};

constinit thread_local ThreadCache thread_cache{};

size_t CacheLimit(size_t size_class) {
  return std::min(kCachedBytesPerClass / kClassBytes[size_class], kMostCachedBlocks);
}

void FlushWhenThreadEnds() {
  thread_local const struct Flusher {
    ~Flusher() { FlushThreadCache(); }
  } flusher;
}

// With the lock held.
void EmptyBin(size_t size_class) {
  ThreadCache::Bin& bin = thread_cache.bins[size_class];
  while (bin.first != nullptr) heap.Return(std::exchange(bin.first, NextFree(bin.first)));
  bin.room = CacheLimit(size_class);
}

[[gnu::noinline]] void MakeRoomInBin(size_t size_class) {
  FlushWhenThreadEnds();
  const std::lock_guard lock(heap.mutex);
  EmptyBin(size_class);
}

// False if the heap has no block to give.
[[gnu::noinline]] bool RefillBin(size_t size_class) {
  if (!heap.enabled()) return false;
  FlushWhenThreadEnds();
  std::array<void*, kMostCachedBlocks / 2> blocks;
  const size_t limit = CacheLimit(size_class);
  size_t count = 0;
  {
    const std::lock_guard lock(heap.mutex);
    while (count < limit / 2 && (blocks[count] = heap.Take(size_class)) != nullptr) ++count;
  }
  // Linking touches new pages, which is too slow to do under the lock.
  ThreadCache::Bin& bin = thread_cache.bins[size_class];
  bin.room = limit - count;
  while (count > 0) {
    void* const block = blocks[--count];
    SetNextFree(block, std::exchange(bin.first, block));
  }
  return bin.first != nullptr;
}

}  // namespace

void* Allocate(size_t bytes) {
  if (bytes > kMaxBlockBytes) return redoubt::Allocate(bytes);
  const size_t size_class = kClassOfSize[(bytes + 3) / 4];
  ThreadCache::Bin& bin = thread_cache.bins[size_class];
  if (bin.first == nullptr && !RefillBin(size_class)) [[unlikely]]
    return redoubt::Allocate(bytes);
  ++bin.room;
  thread_cache.balance += kClassBytes[size_class];
  return std::exchange(bin.first, NextFree(bin.first));
}

void Free(const void* block) {
  void* const freed = const_cast<void*>(block);
  if (!heap.Owns(freed)) return redoubt::Free(freed);
  const size_t size_class = heap.SlabOf(freed).size_class;
  ThreadCache::Bin& bin = thread_cache.bins[size_class];
  if (bin.room == 0) [[unlikely]]
    MakeRoomInBin(size_class);
  --bin.room;
  thread_cache.balance -= kClassBytes[size_class];
  SetNextFree(freed, std::exchange(bin.first, freed));
}

size_t SizeOf(const void* block) {
  return heap.Owns(block) ? heap.SlabOf(block).block_bytes() : AllocatedSize(block);
}

void* Reallocate(void* block, size_t bytes) {
  if (block == nullptr) return Allocate(bytes);
  if (!heap.Owns(block) && (bytes > kMaxBlockBytes || !heap.enabled()))
    return redoubt::Reallocate(block, bytes);
  const size_t old_bytes = SizeOf(block);
  if (old_bytes == RoundUp(bytes)) return block;
  void* const moved = std::memcpy(Allocate(bytes), block, std::min(old_bytes, bytes));
  Free(block);
  return moved;
}

void* DefragmentBlock(const void* block) {
  void* const old = const_cast<void*>(block);
  if (!heap.Owns(old)) return old;
  const Slab& slab = heap.SlabOf(old);
  const std::lock_guard lock(heap.mutex);
  if (!heap.IsWorthEmptying(slab)) return old;
  void* const moved = std::memcpy(heap.Take(slab.size_class), old, slab.block_bytes());
  heap.Return(old);
  ++heap.totals.moved;
  return moved;
}

Totals ReadTotals() {
  const std::lock_guard lock(heap.mutex);
  return heap.totals;
}

const uint64_t& ThreadBalance() { return thread_cache.balance; }

void FlushThreadCache() {
  const std::lock_guard lock(heap.mutex);
  for (size_t size_class = 0; size_class < kClassCount; ++size_class) {
    if (thread_cache.bins[size_class].first != nullptr) EmptyBin(size_class);
  }
}

bool ReleaseIdleSlab(size_t kept_bytes) {
  std::unique_lock lock(heap.mutex);
  if (heap.totals.idle <= kept_bytes) return false;
  Slab* const slab = heap.idle.Pop();
  heap.totals.idle -= kSlabBytes;
  lock.unlock();
  madvise(heap.StartOf(*slab), kSlabBytes, MADV_DONTNEED);
  lock.lock();
  heap.released.Push(slab);
  return true;
}

bool Enabled() { return heap.enabled(); }

}  // namespace redoubt::slab
