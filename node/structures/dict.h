// An index of items by their own keys. It holds pointers and does not own the items: whoever
// allocates them frees them, for example with ForEach before the Dict goes.
//
// A const Dict gives only const items.
//
// `Item` has `std::string_view key() const`. The forms that take a hash want HashKey(key).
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

  // The key must not be there yet.
  void Insert(Item* item) { Insert(item, HashKey(item->key())); }
  void Insert(Item* item, uint64_t hash) { table_.Insert(item, hash); }

  // Puts `item` in the place of `old`, which has the same key and may be freed already.
  void Replace(const Item* old, Item* item, uint64_t hash) {
    *table_.Find(hash, [old](const void* other) { return other == old; }) = item;
  }

  // Returns the item that was taken out, or null.
  Item* Erase(std::string_view key) { return Erase(key, HashKey(key)); }
  Item* Erase(std::string_view key, uint64_t hash) {
    void** slot = Slot(key, hash);
    if (slot == nullptr) return nullptr;
    auto* item = static_cast<Item*>(*slot);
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
    void** slot = Slot(key, hash);
    return slot != nullptr ? static_cast<Item*>(*slot) : nullptr;
  }

  void** Slot(std::string_view key, uint64_t hash) const {
    return table_.Find(
        hash, [key](const void* item) { return static_cast<const Item*>(item)->key() == key; });
  }

  HashTable table_{HashOf};
};

}  // namespace redoubt
