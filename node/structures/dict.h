// An index of items by their own keys. It holds pointers and does not own the items: whoever
// allocates them frees them, for example with ForEach before the Dict goes.
//
// A const Dict gives only const items.
//
// `Item` has `std::string_view key() const`. The forms that take a hash want HashKey(key).
// Items lie at even addresses.
#pragma once

#include <string_view>

#include "node/structures/hash_table.h"
#include "node/structures/siphash.h"

namespace redoubt {

template <typename Item>
class Dict {
 public:
  // Any insert or erase invalidates it. The item that it points at may be freed.
  class Iterator {
   public:
    Iterator() = default;
    explicit Iterator(const HashTable& table) : table_(&table) { ++*this; }
    const Item* operator*() const { return item_; }
    Iterator& operator++() {
      item_ = static_cast<const Item*>(table_->Next(position_));
      return *this;
    }
    bool operator==(const Iterator& other) const { return item_ == other.item_; }

   private:
    const HashTable* table_ = nullptr;
    HashTable::Position position_;
    const Item* item_ = nullptr;
  };

  size_t size() const { return table_.size(); }
  bool empty() const { return size() == 0; }
  size_t marked_count() const { return table_.marked_count(); }
  Iterator begin() const { return Iterator(table_); }
  Iterator end() const { return {}; }

  // Visits every item, and may change or free it.
  void ForEach(FunctionRef<void(Item*)> visit) {
    HashTable::Position position;
    while (void* const item = table_.Next(position)) visit(static_cast<Item*>(item));
  }

  const Item* Find(std::string_view key) const { return Lookup(key, HashKey(key)); }
  const Item* Find(std::string_view key, uint64_t hash) const { return Lookup(key, hash); }
  Item* Find(std::string_view key) { return Lookup(key, HashKey(key)); }
  Item* Find(std::string_view key, uint64_t hash) { return Lookup(key, hash); }

  // The key must not be there yet. ScanMarked finds the items that are `marked`.
  void Insert(Item* item) { Insert(item, HashKey(item->key())); }
  void Insert(Item* item, uint64_t hash, bool marked = false) {
    table_.Insert({item, marked}, hash);
  }

  // Puts `item` in the place of `old`, which has the same key and may be freed already.
  void Replace(const Item* old, Item* item, uint64_t hash, bool marked = false) {
    const auto is_old = [old](const void* other) { return other == old; };
    table_.Replace(table_.Find(hash, is_old), {item, marked}, hash);
  }

  // Returns the item that was taken out, or null.
  Item* Erase(std::string_view key) { return Erase(key, HashKey(key)); }
  Item* Erase(std::string_view key, uint64_t hash) {
    HashTable::Slot* slot = SlotOf(key, hash);
    if (slot == nullptr) return nullptr;
    auto* item = static_cast<Item*>(slot->item());
    table_.Erase(slot, hash);
    return item;
  }

  void Clear() { table_.Clear(); }
  // Makes room at once. Bound a count that comes from outside before passing it here.
  void Reserve(size_t items) { table_.Reserve(items); }
  // Inserts and erases move a resize along; this does so between them. True if more is left.
  bool Rehash(size_t buckets) { return table_.Rehash(buckets); }

  // Visits a few items and returns the next cursor; 0 starts and ends a pass. An item that is there
  // for a whole pass is visited at least once. `visit` must not change the Dict.
  uint64_t Scan(uint64_t cursor, FunctionRef<void(const Item*)> visit) const {
    return table_.Scan(cursor, [visit](void* item) { visit(static_cast<Item*>(item)); });
  }

  // Like Scan, but skips to the next few marked items, and visits only those.
  uint64_t ScanMarked(uint64_t cursor, FunctionRef<void(const Item*)> visit) const {
    return table_.ScanMarked(cursor, [visit](void* item) { visit(static_cast<Item*>(item)); });
  }
  // Like Scan, but `move` may move each item, and returns where it is.
  uint64_t Relocate(uint64_t cursor, FunctionRef<Item*(Item*)> move) {
    return table_.Relocate(cursor,
                           [move](void* item) -> void* { return move(static_cast<Item*>(item)); });
  }

  // Uniformly; null if empty.
  const Item* RandomItem(Random& random) const {
    return static_cast<Item*>(table_.RandomItem(random));
  }

  // For prefetching and statistics.
  const HashTable& table() const { return table_; }
  // The buckets, without the items.
  size_t MemoryUsage() const { return table_.MemoryUsage(); }

 private:
  static uint64_t HashOf(const void* item) {
    return HashKey(static_cast<const Item*>(item)->key());
  }

  Item* Lookup(std::string_view key, uint64_t hash) const {
    HashTable::Slot* slot = SlotOf(key, hash);
    return slot != nullptr ? static_cast<Item*>(slot->item()) : nullptr;
  }

  HashTable::Slot* SlotOf(std::string_view key, uint64_t hash) const {
    return table_.Find(
        hash, [key](const void* item) { return static_cast<const Item*>(item)->key() == key; });
  }

  HashTable table_{HashOf};
};

}  // namespace redoubt
