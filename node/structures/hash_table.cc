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
using Slot = HashTable::Slot;
constexpr size_t kLastSlot = HashTable::kSlots - 1;

// Items per bucket. At the upper bound, one item in four is in an overflow bucket.
constexpr size_t kMaxLoad = 10;
constexpr size_t kMinLoad = 2;
constexpr size_t kLoadAfterShrinking = 6;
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
void VisitChain(Bucket* bucket, Visit visit) {
  for (; bucket != nullptr; bucket = bucket->next()) {
    for (uint32_t used = bucket->Used(); used != 0; used &= used - 1)
      visit(bucket->slots[std::countr_zero(used)]);
  }
}

void PrefetchChain(Bucket* bucket) {
  VisitChain(bucket, [](const Slot& slot) { PrefetchLine(slot.item()); });
}

// Turns a hash or a cursor into its place in the order of a scan, and back.
uint32_t Reversed(uint64_t bits) {
  uint32_t word = __builtin_bswap32(static_cast<uint32_t>(bits));
  word = (word & 0x0f0f0f0f) << 4 | (word >> 4 & 0x0f0f0f0f);
  word = (word & 0x33333333) << 2 | (word >> 2 & 0x33333333);
  return (word & 0x55555555) << 1 | (word >> 1 & 0x55555555);
}

constexpr uint64_t kEndOfScan = uint64_t{1} << 32;

// Counts with the bits under `mask` reversed. The buckets visited so far are then the same set of
// hashes at every table size, which is why a cursor survives resizing.
uint64_t NextCursor(uint64_t cursor, uint64_t mask) {
  const uint64_t highest_zero = std::bit_floor(~cursor & mask);
  return highest_zero == 0 ? 0 : (cursor & (highest_zero - 1)) | highest_zero;
}

}  // namespace

// What only some tables need: overflow buckets, and the bitmap of the chains with a marked item.
//
// A table's overflow buckets go when it does, in a few blocks. Allocated one by one, those of the
// next table would take their places and keep most of the pages from being given back.
class HashTable::Annex {
 public:
  explicit Annex(size_t table_buckets) : shift_(32 - std::countr_zero(table_buckets)) {}
  Annex(const Annex&) = delete;
  Annex& operator=(const Annex&) = delete;
  ~Annex() {
    std::ranges::for_each(blocks_, Free);
    Free(marks_);
  }

  Bucket* TakeBucket() {
    if (free_ != nullptr) return std::exchange(free_, static_cast<Bucket*>(free_->slots[0].item()));
    if (left_in_block_ == 0) {
      left_in_block_ = block_buckets();
      blocks_.push_back(NewBuckets(left_in_block_));
    }
    return blocks_.back() + block_buckets() - left_in_block_--;
  }
  // It holds no item and is not chained.
  void ReturnBucket(Bucket* bucket) { bucket->slots[0] = {std::exchange(free_, bucket), false}; }

  // The bits lie in the order of a scan, so that a scan can skip many chains at once.
  void SetMarked(uint64_t hash, bool marked) {
    if (marks_ == nullptr) {
      marks_ = static_cast<uint64_t*>(std::calloc(mark_words(), sizeof *marks_));
      REDOUBT_CHECK(marks_ != nullptr);
    }
    const uint64_t bit = uint64_t{Reversed(hash)} >> shift_;
    const uint64_t mask = uint64_t{1} << bit % 64;
    marks_[bit / 64] = marked ? marks_[bit / 64] | mask : marks_[bit / 64] & ~mask;
  }
  // The first place in [from, limit) of a scan's order whose chain has a mark, or else `limit`.
  uint64_t NextMarked(uint64_t from, uint64_t limit) const {
    if (marks_ == nullptr || from >= limit) return limit;
    const uint64_t bit = from >> shift_;
    const size_t last = ((limit - 1) >> shift_) / 64;
    size_t index = bit / 64;
    uint64_t word = marks_[index] & ~uint64_t{0} << bit % 64;
    while (word == 0 && index < last) word = marks_[++index];
    if (word == 0) return limit;
    return std::clamp<uint64_t>((index * 64 + std::countr_zero(word)) << shift_, from, limit);
  }

  size_t MemoryUsage() const {
    return blocks_.size() * block_buckets() * sizeof(Bucket) + AllocatedSize(marks_);
  }

 private:
  // A 64th of the table, as is one bit for each bucket in words.
  uint32_t block_buckets() const { return std::max<uint64_t>((kEndOfScan >> shift_) / 64, 1); }
  size_t mark_words() const { return block_buckets(); }

  const int shift_;  // From a place in a scan's order to the number of its bit.
  uint32_t left_in_block_ = 0;
  std::vector<Bucket*> blocks_;
  Bucket* free_ = nullptr;
  uint64_t* marks_ = nullptr;
};

HashTable::HashTable(HashOf hash_of) : hash_of_(hash_of) {}
HashTable::HashTable(HashTable&& other) noexcept : hash_of_(other.hash_of_) { Swap(other); }
HashTable::~HashTable() { Clear(); }

HashTable::Annex& HashTable::AnnexFor(uint64_t hash) {
  const bool old = IsInOld(hash);
  std::unique_ptr<Annex>& annex = old ? old_annex_ : annex_;
  if (annex == nullptr) annex = std::make_unique<Annex>(size_t{old ? old_mask_ : mask_} + 1);
  return *annex;
}

void HashTable::Place(Slot item, uint64_t hash) {
  Bucket* bucket = Home(hash);
  while (bucket->chained) bucket = bucket->next();
  uint32_t empty = bucket->Match(0);
  if (empty == 0) {
    Bucket* overflow = AnnexFor(hash).TakeBucket();
    overflow->tags[0] = std::exchange(bucket->tags[kLastSlot], 0);
    overflow->slots[0] = std::exchange(bucket->slots[kLastSlot], Slot(overflow, false));
    bucket->chained = true;
    bucket = overflow;
    empty = 1 << 1;
  }
  const size_t slot = std::countr_zero(empty);
  bucket->tags[slot] = TagOf(hash);
  bucket->slots[slot] = item;
  if (item.marked()) AnnexFor(hash).SetMarked(hash, true);
}

void HashTable::Insert(Slot item, uint64_t hash) {
  if (resizing()) {
    Rehash(kBucketsMovedPerInsert);
  } else if (size_ + 1 >= bucket_count() * kMaxLoad) {
    const size_t doubled = bucket_count() * 2;
    if (size_ >= doubled * kMaxLoad || GrowthBudget::Allows(doubled * sizeof(Bucket)))
      StartResize(doubled);
  }
  Place(item, hash);
  ++size_;
  marked_count_ += item.marked();
}

void HashTable::NoteMarkRemoved(uint64_t hash) {
  --marked_count_;
  bool any_left = false;
  VisitChain(Home(hash), [&](const Slot& slot) { any_left |= slot.marked(); });
  if (!any_left) AnnexFor(hash).SetMarked(hash, false);
}

void HashTable::Replace(Slot* slot, Slot item, uint64_t hash) {
  if (std::exchange(*slot, item).marked() == item.marked()) return;
  if (!item.marked()) return NoteMarkRemoved(hash);
  ++marked_count_;
  AnnexFor(hash).SetMarked(hash, true);
}

void HashTable::Erase(Slot* slot, uint64_t hash) {
  Bucket* owner = nullptr;
  Bucket* parent = nullptr;
  Bucket* last = Home(hash);
  for (;; parent = std::exchange(last, last->next())) {
    if (slot >= last->slots.begin() && slot < last->slots.end()) owner = last;
    if (!last->chained) break;
  }
  const bool was_marked = slot->marked();
  uint8_t& tag = owner->tags[slot - owner->slots.data()];
  tag = 0;

  // Only a chain's last bucket may have holes, and an empty one is given back.
  if (owner != last) {
    const size_t filler = std::countr_zero(last->Used());
    tag = std::exchange(last->tags[filler], 0);
    *slot = last->slots[filler];
  }
  if (parent != nullptr && last->Used() == 0) {
    parent->chained = false;
    AnnexFor(hash).ReturnBucket(last);
  }
  if (was_marked) NoteMarkRemoved(hash);

  if (--size_ == 0) {
    Clear();
  } else if (resizing()) {
    Rehash(kBucketsMovedPerErase);
  } else if (size_ < bucket_count() * kMinLoad && mask_ > 1) {
    StartResize(size_ / kLoadAfterShrinking);
  }
}

void HashTable::Clear() {
  annex_.reset();
  old_annex_.reset();
  Free(std::exchange(table_, nullptr));
  Free(std::exchange(old_, nullptr));
  mask_ = old_mask_ = moved_ = 0;
  size_ = marked_count_ = 0;
}

void HashTable::Reserve(size_t items) {
  const size_t buckets = items / kMaxLoad + 1;
  if (items > 0 && !resizing() && buckets > bucket_count()) StartResize(buckets);
}

void HashTable::StartResize(size_t buckets) {
  buckets = std::bit_ceil(std::clamp<size_t>(buckets, 1, kMaxBuckets));
  if (buckets == bucket_count()) return;
  old_ = std::exchange(table_, NewBuckets(buckets));
  old_mask_ = std::exchange(mask_, buckets - 1);
  old_annex_ = std::move(annex_);
  moved_ = 0;
}

bool HashTable::Rehash(size_t buckets) {
  for (; resizing() && buckets > 0; --buckets) {
    if (moved_ < old_mask_) PrefetchChain(&old_[moved_ + 1]);
    Bucket& head = old_[moved_++];
    VisitChain(&head, [this](const Slot& slot) { Place(slot, hash_of_(slot.item())); });
    if (marked_count_ > 0 && old_annex_ != nullptr) old_annex_->SetMarked(moved_ - 1, false);
    head = {};
    if (moved_ > old_mask_) {
      Free(std::exchange(old_, nullptr));
      old_annex_.reset();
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
      if (position.bucket->tags[slot] != 0) return position.bucket->slots[slot].item();
    }
    position.bucket = position.bucket->next();
    position.slot = 0;
  }
}

template <typename Visit>
uint64_t HashTable::ScanChains(uint64_t cursor, Visit visit) const {
  if (size_ == 0) return 0;
  const auto visit_bucket = [&](Bucket* table, uint64_t mask) { visit(&table[cursor & mask]); };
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

uint64_t HashTable::Scan(uint64_t cursor, FunctionRef<void(void*)> visit) const {
  return ScanChains(cursor, [visit](Bucket* chain) {
    PrefetchChain(chain);
    VisitChain(chain, [visit](const Slot& slot) { visit(slot.item()); });
  });
}

uint64_t HashTable::ScanMarked(uint64_t cursor, FunctionRef<void(void*)> visit) const {
  // While there are two tables, a search goes in stretches. Otherwise a table with no more marks
  // would be searched to its end at each step.
  const uint64_t stretch = resizing() ? (kEndOfScan << 12) / bucket_count() : kEndOfScan;
  uint64_t place = Reversed(cursor);
  for (uint64_t limit = place; place == limit;) {
    if (place == kEndOfScan || marked_count_ == 0) return 0;
    const uint64_t from = place;
    place = limit = std::min(from + stretch, kEndOfScan);
    if (annex_ != nullptr) place = annex_->NextMarked(from, place);
    if (old_annex_ != nullptr) place = old_annex_->NextMarked(from, place);
  }
  return ScanChains(Reversed(place), [visit](Bucket* chain) {
    VisitChain(chain, [](const Slot& slot) {
      if (slot.marked()) PrefetchLine(slot.item());
    });
    VisitChain(chain, [visit](const Slot& slot) {
      if (slot.marked()) visit(slot.item());
    });
  });
}

uint64_t HashTable::Relocate(uint64_t cursor, FunctionRef<void*(void*)> move) {
  return ScanChains(cursor, [move](Bucket* chain) {
    PrefetchChain(chain);
    VisitChain(chain, [move](Slot& slot) { slot = {move(slot.item()), slot.marked()}; });
  });
}

void* HashTable::RandomItem(Random& random) const {
  if (size_ == 0) return nullptr;
  // Drawing a place that may be empty, and trying again, keeps items of short chains from being
  // favoured. Chains longer than this are too rare to matter.
  constexpr size_t kLongChain = 2 * kSlots;
  while (true) {
    Bucket* chain = Chain(random.Below(ChainCount()));
    size_t length = 0;
    VisitChain(chain, [&](const Slot&) { ++length; });
    size_t place = random.Below(std::max(length, kLongChain));
    if (place >= length) continue;
    void* chosen = nullptr;
    VisitChain(chain, [&](const Slot& slot) {
      if (place-- == 0) chosen = slot.item();
    });
    return chosen;
  }
}

size_t HashTable::MemoryUsage() const {
  size_t bytes = (bucket_count() + (resizing() ? old_mask_ + 1 : 0)) * sizeof(Bucket);
  for (const Annex* annex : {annex_.get(), old_annex_.get()})
    bytes += annex != nullptr ? annex->MemoryUsage() : 0;
  return bytes;
}

void HashTable::Swap(HashTable& other) noexcept {
  std::swap(table_, other.table_);
  std::swap(old_, other.old_);
  std::swap(mask_, other.mask_);
  std::swap(old_mask_, other.old_mask_);
  std::swap(moved_, other.moved_);
  std::swap(annex_, other.annex_);
  std::swap(old_annex_, other.old_annex_);
  std::swap(size_, other.size_);
  std::swap(marked_count_, other.marked_count_);
}

}  // namespace redoubt
