// The untyped core of Dict: a table of pointers that grows and shrinks a little at a time.
//
//   bucket, one cache line:  [ 9 tag bytes | chained? | 9 pointers of 6 bytes ]
//
// A tag is the top byte of an item's hash, or 0 for an empty slot, so a lookup rarely touches an
// item other than the one it wants. A full bucket gives its last slot to a pointer to another.
//
// An item may be marked, and the marked ones can be scanned without touching the others. The mark
// is the low bit of the pointer, and a bitmap says which chains have one.
//
// Invariant: while resizing, buckets below `moved_` of the old table are empty and their items are
// in the new one. So an item has exactly one home, and a lookup reads one chain.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "common/function_ref.h"
#include "common/prefetch.h"
#include "common/random.h"
#include "node/structures/packed_pointer.h"

namespace redoubt {

class HashTable {
 public:
  using HashOf = uint64_t (*)(const void* item);
  static constexpr size_t kSlots = 9;

  class Slot {
   public:
    Slot() = default;
    // The item's address must be even.
    Slot(void* item, bool marked) : pointer_(static_cast<char*>(item) + marked) {}
    void* item() const { return pointer_.get() - marked(); }
    bool marked() const { return (reinterpret_cast<uintptr_t>(pointer_.get()) & 1) != 0; }

   private:
    PackedPointer<char> pointer_;
  };

  struct Bucket {
    static constexpr uint32_t kAllSlots = (1 << kSlots) - 1;

    std::array<uint8_t, kSlots> tags;
    bool chained;
    std::array<Slot, kSlots> slots;

    Bucket* next() const { return chained ? static_cast<Bucket*>(slots.back().item()) : nullptr; }
    // A bit for each slot whose tag is `tag`.
    uint32_t Match(uint8_t tag) const {
#ifdef __SSE2__
      const __m128i start = _mm_loadu_si128(reinterpret_cast<const __m128i*>(this));
      const __m128i equal = _mm_cmpeq_epi8(start, _mm_set1_epi8(static_cast<char>(tag)));
      return _mm_movemask_epi8(equal) & kAllSlots;
#else
      constexpr uint64_t kLow = 0x7f7f7f7f7f7f7f7f;
      uint64_t word = 0;
      std::memcpy(&word, this, sizeof word);
      word ^= tag * uint64_t{0x0101010101010101};
      const uint64_t top_bits = ~(((word & kLow) + kLow) | word | kLow);
      // The product gathers the top bits of all bytes in the highest byte.
      return (top_bits * 0x0002040810204081) >> 56 | uint32_t{tags[8] == tag} << 8;
#endif
    }
    uint32_t Used() const { return Match(0) ^ kAllSlots; }
  };
  static_assert(sizeof(Bucket) == 64);

  // Where an iteration stands. Any change to the table invalidates it.
  struct Position {
    size_t next_chain = 0;
    const Bucket* bucket = nullptr;
    size_t slot = 0;
  };

  explicit HashTable(HashOf hash_of);
  HashTable(HashTable&& other) noexcept;
  HashTable& operator=(HashTable&& other) noexcept {
    Swap(other);
    return *this;
  }
  ~HashTable();

  size_t size() const { return size_; }
  size_t marked_count() const { return marked_count_; }
  bool resizing() const { return old_ != nullptr; }

  // The slot of the item with this hash that `matches`, or null.
  template <typename Matches>
  Slot* Find(uint64_t hash, Matches matches) const {
    const uint8_t tag = TagOf(hash);
    for (Bucket* bucket = Home(hash); bucket != nullptr; bucket = bucket->next()) {
      for (uint32_t hits = bucket->Match(tag); hits != 0; hits &= hits - 1) {
        Slot& slot = bucket->slots[std::countr_zero(hits)];
        if (matches(slot.item())) [[likely]]
          return &slot;
      }
    }
    return nullptr;
  }

  // For prefetching: the first bucket of the hash's chain, which may be null, and the item of a
  // bucket that Find would look at first.
  Bucket* Home(uint64_t hash) const {
    if (IsInOld(hash)) [[unlikely]]
      return &old_[hash & old_mask_];
    return table_ + (hash & mask_);
  }
  void PrefetchBucket(uint64_t hash) const { PrefetchLine(Home(hash)); }
  static void* LikelyItem(const Bucket& bucket, uint64_t hash) {
    const uint32_t hits = bucket.Match(TagOf(hash));
    return hits != 0 ? bucket.slots[std::countr_zero(hits)].item() : nullptr;
  }

  void Insert(Slot item, uint64_t hash);
  // `slot` is what Find just gave for `hash`.
  void Replace(Slot* slot, Slot item, uint64_t hash);
  void Erase(Slot* slot, uint64_t hash);
  void Clear();
  void Reserve(size_t items);
  // Moves up to `buckets` of a resize. True if more is left.
  bool Rehash(size_t buckets);

  void* Next(Position& position) const;
  uint64_t Scan(uint64_t cursor, FunctionRef<void(void*)> visit) const;
  uint64_t ScanMarked(uint64_t cursor, FunctionRef<void(void*)> visit) const;
  // Like Scan, but each item is replaced by what `move` returns for it.
  uint64_t Relocate(uint64_t cursor, FunctionRef<void*(void*)> move);
  void* RandomItem(Random& random) const;

  size_t bucket_count() const { return table_ == nullptr ? 0 : mask_ + 1; }
  size_t MemoryUsage() const;

 private:
  class Annex;

  static uint8_t TagOf(uint64_t hash) {
    const auto tag = static_cast<uint8_t>(hash >> 56);
    return tag != 0 ? tag : 1;
  }
  bool IsInOld(uint64_t hash) const { return old_ != nullptr && (hash & old_mask_) >= moved_; }
  // Both tables as one sequence: the new one, then what is left of the old.
  size_t ChainCount() const { return bucket_count() + (resizing() ? old_mask_ + 1 - moved_ : 0); }
  Bucket* Chain(size_t index) const {
    return index <= mask_ ? &table_[index] : &old_[index - mask_ - 1 + moved_];
  }

  template <typename Visit>
  uint64_t ScanChains(uint64_t cursor, Visit visit) const;
  Annex& AnnexFor(uint64_t hash);
  void Place(Slot item, uint64_t hash);
  void NoteMarkRemoved(uint64_t hash);
  void StartResize(size_t buckets);
  void Swap(HashTable& other) noexcept;

  Bucket* table_ = nullptr;
  Bucket* old_ = nullptr;
  uint32_t mask_ = 0;
  uint32_t old_mask_ = 0;
  uint32_t moved_ = 0;
  size_t size_ = 0;
  size_t marked_count_ = 0;
  HashOf hash_of_;
  // Each table's own; null until it needs one.
  std::unique_ptr<Annex> annex_;
  std::unique_ptr<Annex> old_annex_;
};

}  // namespace redoubt
