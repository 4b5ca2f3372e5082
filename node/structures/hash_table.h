// The untyped core of Dict: a table of pointers that grows and shrinks a little at a time.
//
//   bucket, one cache line:  [ 7 tag bytes | chained? | 7 pointers ]
//
// A tag is the top byte of an item's hash, or 0 for an empty slot, so a lookup rarely touches an
// item other than the one it wants. A full bucket gives its last slot to a pointer to another.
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

#include "common/function_ref.h"
#include "common/random.h"

namespace redoubt {

class HashTable {
 public:
  using HashOf = uint64_t (*)(const void* item);
  static constexpr size_t kSlots = 7;

  struct Bucket {
    std::array<uint8_t, kSlots> tags;
    bool chained;
    std::array<void*, kSlots> slots;

    Bucket* next() const { return chained ? static_cast<Bucket*>(slots[kSlots - 1]) : nullptr; }
    // The top bit of each byte whose tag is `tag`.
    uint64_t Match(uint8_t tag) const {
      constexpr uint64_t kLow = 0x7f7f7f7f7f7f7f7f;
      uint64_t word = 0;
      std::memcpy(&word, this, sizeof word);
      word ^= tag * uint64_t{0x0101010101010101};
      return ~(((word & kLow) + kLow) | word | kLow) & 0x00ffffffffffffff;
    }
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
  bool resizing() const { return old_ != nullptr; }

  // The slot of the item with this hash that `matches`, or null.
  template <typename Matches>
  void** Find(uint64_t hash, Matches matches) const {
    const uint8_t tag = TagOf(hash);
    for (Bucket* bucket = Home(hash); bucket != nullptr; bucket = bucket->next()) {
      for (uint64_t hits = bucket->Match(tag); hits != 0; hits &= hits - 1) {
        void*& slot = bucket->slots[std::countr_zero(hits) / 8];
        if (matches(slot)) [[likely]]
          return &slot;
      }
    }
    return nullptr;
  }

  void PrefetchBucket(uint64_t hash) const { __builtin_prefetch(Home(hash)); }
  // The item that Find would look at first. Reads the bucket, but no item.
  void* LikelyItem(uint64_t hash) const {
    void** slot = Find(hash, [](const void*) { return true; });
    return slot != nullptr ? *slot : nullptr;
  }

  void Insert(void* item, uint64_t hash);
  // `slot` is what Find just gave for `hash`.
  void Erase(void** slot, uint64_t hash);
  void Clear();
  void Reserve(size_t items);
  // Moves up to `buckets` of a resize. True if more is left.
  bool Rehash(size_t buckets);

  void* Next(Position& position) const;
  uint64_t Scan(uint64_t cursor, FunctionRef<void(void*)> visit) const;
  void* RandomItem(Random& random) const;

  size_t bucket_count() const { return table_ == nullptr ? 0 : mask_ + 1; }
  size_t MemoryUsage() const;

 private:
  class OverflowPool;

  static uint8_t TagOf(uint64_t hash) {
    const auto tag = static_cast<uint8_t>(hash >> 56);
    return tag != 0 ? tag : 1;
  }
  bool IsInOld(uint64_t hash) const { return old_ != nullptr && (hash & old_mask_) >= moved_; }
  Bucket* Home(uint64_t hash) const {
    if (IsInOld(hash)) [[unlikely]]
      return &old_[hash & old_mask_];
    return table_ + (hash & mask_);
  }
  // Both tables as one sequence: the new one, then what is left of the old.
  size_t ChainCount() const { return bucket_count() + (resizing() ? old_mask_ + 1 - moved_ : 0); }
  Bucket* Chain(size_t index) const {
    return index <= mask_ ? &table_[index] : &old_[index - mask_ - 1 + moved_];
  }

  OverflowPool& PoolFor(uint64_t hash);
  void Place(void* item, uint64_t hash);
  void StartResize(size_t buckets);
  void Swap(HashTable& other) noexcept;

  Bucket* table_ = nullptr;
  Bucket* old_ = nullptr;
  uint32_t mask_ = 0;
  uint32_t old_mask_ = 0;
  uint32_t moved_ = 0;
  size_t size_ = 0;
  HashOf hash_of_;
  // Each table's own; null until it needs one.
  std::unique_ptr<OverflowPool> overflow_;
  std::unique_ptr<OverflowPool> old_overflow_;
};

}  // namespace redoubt
