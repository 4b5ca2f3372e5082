#include "node/structures/hash_table.h"

#include <sys/mman.h>

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "common/memory.h"
#include "common/prefetch.h"
#include "node/structures/growth_budget.h"

namespace redoubt {
namespace {

using Bucket = HashTable::Bucket;
constexpr size_t kLastSlot = HashTable::kSlots - 1;

// Items per bucket. At the upper bound, one item in five is in an overflow bucket.
constexpr size_t kMaxLoad = HashTable::kSlots;
constexpr size_t kLoadAfterShrinking = 4;
constexpr size_t kMaxBuckets = size_t{1} << 31;
constexpr size_t kBucketsMovedPerInsert = 2;
// This pace ends a shrink before the table can lose half of its items again.
constexpr size_t kBucketsMovedPerErase = 4;

// calloc gets large blocks as untouched pages, so growing a huge table does not stall.
Bucket* NewBuckets(size_t count) {
  void* memory = std::calloc(count, sizeof(Bucket));
  REDOUBT_CHECK(memory != nullptr);
  // Lookups land anywhere in a table, so with small pages nearly each would miss the TLB.
  constexpr size_t kHugePage = 2 << 20;
  void* aligned = memory;
  size_t bytes = count * sizeof(Bucket);
  if (bytes > kHugePage && std::align(kHugePage, kHugePage, aligned, bytes) != nullptr) {
    madvise(aligned, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
  }
  return static_cast<Bucket*>(memory);
}

template <typename Visit>
void VisitChain(const Bucket* bucket, Visit visit) {
  for (; bucket != nullptr; bucket = bucket->next()) {
    for (size_t i = 0; i < HashTable::kSlots; ++i) {
      if (bucket->tags[i] != 0) visit(bucket->slots[i]);
    }
  }
}

void PrefetchChain(const Bucket* bucket) {
  VisitChain(bucket, [](const void* item) { PrefetchLine(item); });
}

// Counts with the bits under `mask` reversed. The buckets visited so far are then the same set of
// hashes at every table size, which is why a cursor survives resizing.
uint64_t NextCursor(uint64_t cursor, uint64_t mask) {
  const uint64_t highest_zero = std::bit_floor(~cursor & mask);
  return highest_zero == 0 ? 0 : (cursor & (highest_zero - 1)) | highest_zero;
}

}  // namespace

// A table's overflow buckets go when it does, in a few blocks. Allocated one by one, those of the
// next table would take their places and keep most of the pages from being given back.
class HashTable::OverflowPool {
 public:
  explicit OverflowPool(size_t table_buckets)
      : block_buckets_(std::max<size_t>(table_buckets / 64, 1)), used_of_last_(block_buckets_) {}
  OverflowPool(const OverflowPool&) = delete;
  OverflowPool& operator=(const OverflowPool&) = delete;
  ~OverflowPool() { std::ranges::for_each(blocks_, Free); }

  Bucket* Take() {
    if (free_ != nullptr) return std::exchange(free_, static_cast<Bucket*>(free_->slots[0]));
    if (used_of_last_ == block_buckets_) {
      blocks_.push_back(NewBuckets(block_buckets_));
      used_of_last_ = 0;
    }
    return blocks_.back() + used_of_last_++;
  }
  // It holds no item and is not chained.
  void Return(Bucket* bucket) { bucket->slots[0] = std::exchange(free_, bucket); }
  size_t bucket_count() const { return blocks_.size() * block_buckets_; }

 private:
  const size_t block_buckets_;
  size_t used_of_last_;
  std::vector<Bucket*> blocks_;
  Bucket* free_ = nullptr;
};

HashTable::HashTable(HashOf hash_of) : hash_of_(hash_of) {}
HashTable::HashTable(HashTable&& other) noexcept : hash_of_(other.hash_of_) { Swap(other); }
HashTable::~HashTable() { Clear(); }

HashTable::OverflowPool& HashTable::PoolFor(uint64_t hash) {
  const bool old = IsInOld(hash);
  std::unique_ptr<OverflowPool>& pool = old ? old_overflow_ : overflow_;
  if (pool == nullptr) pool = std::make_unique<OverflowPool>(size_t{old ? old_mask_ : mask_} + 1);
  return *pool;
}

void HashTable::Place(void* item, uint64_t hash) {
  Bucket* bucket = Home(hash);
  while (bucket->chained) bucket = bucket->next();
  if (bucket->Match(0) == 0) {
    Bucket* overflow = PoolFor(hash).Take();
    overflow->tags[0] = std::exchange(bucket->tags[kLastSlot], 0);
    overflow->slots[0] = std::exchange(bucket->slots[kLastSlot], overflow);
    bucket->chained = true;
    bucket = overflow;
  }
  const size_t slot = std::countr_zero(bucket->Match(0)) / 8;
  bucket->tags[slot] = TagOf(hash);
  bucket->slots[slot] = item;
}

void HashTable::Insert(void* item, uint64_t hash) {
  if (resizing()) {
    Rehash(kBucketsMovedPerInsert);
  } else if (size_ >= bucket_count() * kMaxLoad) {
    const size_t doubled = bucket_count() * 2;
    if (size_ >= doubled * kMaxLoad || GrowthBudget::Allows(doubled * sizeof(Bucket)))
      StartResize(doubled);
  }
  Place(item, hash);
  ++size_;
}

void HashTable::Erase(void** slot, uint64_t hash) {
  Bucket* owner = nullptr;
  Bucket* parent = nullptr;
  Bucket* last = Home(hash);
  for (;; parent = std::exchange(last, last->next())) {
    if (slot >= last->slots.begin() && slot < last->slots.end()) owner = last;
    if (!last->chained) break;
  }
  uint8_t& tag = owner->tags[slot - owner->slots.data()];
  tag = 0;

  // Only a chain's last bucket may have holes, and an empty one is given back.
  const auto used = [last] { return ~last->Match(0) & 0x0080808080808080; };
  if (owner != last) {
    const size_t filler = std::countr_zero(used()) / 8;
    tag = std::exchange(last->tags[filler], 0);
    *slot = last->slots[filler];
  }
  if (parent != nullptr && used() == 0) {
    parent->chained = false;
    PoolFor(hash).Return(last);
  }

  if (--size_ == 0) {
    Clear();
  } else if (resizing()) {
    Rehash(kBucketsMovedPerErase);
  } else if (size_ <= mask_ && mask_ > 1) {
    StartResize(size_ / kLoadAfterShrinking);
  }
}

void HashTable::Clear() {
  overflow_.reset();
  old_overflow_.reset();
  Free(std::exchange(table_, nullptr));
  Free(std::exchange(old_, nullptr));
  mask_ = old_mask_ = moved_ = 0;
  size_ = 0;
}

void HashTable::Reserve(size_t items) {
  const size_t buckets = (items + kMaxLoad - 1) / kMaxLoad;
  if (!resizing() && buckets > bucket_count()) StartResize(buckets);
}

void HashTable::StartResize(size_t buckets) {
  buckets = std::bit_ceil(std::clamp<size_t>(buckets, 1, kMaxBuckets));
  if (buckets == bucket_count()) return;
  old_ = std::exchange(table_, NewBuckets(buckets));
  old_mask_ = std::exchange(mask_, buckets - 1);
  old_overflow_ = std::move(overflow_);
  moved_ = 0;
}

bool HashTable::Rehash(size_t buckets) {
  for (; resizing() && buckets > 0; --buckets) {
    if (moved_ < old_mask_) PrefetchChain(&old_[moved_ + 1]);
    Bucket& head = old_[moved_++];
    VisitChain(&head, [this](void* item) { Place(item, hash_of_(item)); });
    head = {};
    if (moved_ > old_mask_) {
      Free(std::exchange(old_, nullptr));
      old_overflow_.reset();
    }
  }
  return resizing();
}

void* HashTable::Next(Position& position) const {
  constexpr size_t kChainsAhead = 4;
  while (true) {
    if (position.bucket == nullptr) {
      if (position.next_chain >= ChainCount()) return nullptr;
      const size_t ahead = position.next_chain + kChainsAhead;
      if (ahead < ChainCount()) PrefetchChain(Chain(ahead));
      position.bucket = Chain(position.next_chain++);
    }
    while (position.slot < kSlots) {
      const size_t slot = position.slot++;
      if (position.bucket->tags[slot] != 0) return position.bucket->slots[slot];
    }
    position.bucket = position.bucket->next();
    position.slot = 0;
  }
}

uint64_t HashTable::Scan(uint64_t cursor, FunctionRef<void(void*)> visit) const {
  if (size_ == 0) return 0;
  const auto visit_bucket = [&](const Bucket* table, uint64_t mask) {
    PrefetchChain(&table[cursor & mask]);
    VisitChain(&table[cursor & mask], visit);
  };
  if (!resizing()) {
    visit_bucket(table_, mask_);
    return NextCursor(cursor, mask_);
  }
  // One bucket of the smaller table, and those that it splits into in the larger.
  const bool growing = mask_ > old_mask_;
  const auto [small_mask, large_mask] = std::minmax(mask_, old_mask_);
  visit_bucket(growing ? old_ : table_, small_mask);
  do {
    visit_bucket(growing ? table_ : old_, large_mask);
    cursor = NextCursor(cursor, large_mask);
  } while ((cursor & (large_mask ^ small_mask)) != 0);
  return cursor;
}

void* HashTable::RandomItem(Random& random) const {
  if (size_ == 0) return nullptr;
  // Drawing a place that may be empty, and trying again, keeps items of short chains from being
  // favoured. Chains longer than this are too rare to matter.
  constexpr size_t kLongChain = 2 * kSlots;
  while (true) {
    const Bucket* chain = Chain(random.Below(ChainCount()));
    size_t length = 0;
    VisitChain(chain, [&](const void*) { ++length; });
    size_t place = random.Below(std::max(length, kLongChain));
    if (place >= length) continue;
    void* chosen = nullptr;
    VisitChain(chain, [&](void* item) {
      if (place-- == 0) chosen = item;
    });
    return chosen;
  }
}

size_t HashTable::MemoryUsage() const {
  size_t buckets = bucket_count() + (resizing() ? old_mask_ + 1 : 0);
  for (const OverflowPool* pool : {overflow_.get(), old_overflow_.get()})
    buckets += pool != nullptr ? pool->bucket_count() : 0;
  return buckets * sizeof(Bucket);
}

void HashTable::Swap(HashTable& other) noexcept {
  std::swap(table_, other.table_);
  std::swap(old_, other.old_);
  std::swap(mask_, other.mask_);
  std::swap(old_mask_, other.old_mask_);
  std::swap(moved_, other.moved_);
  std::swap(overflow_, other.overflow_);
  std::swap(old_overflow_, other.old_overflow_);
  std::swap(size_, other.size_);
}

}  // namespace redoubt
