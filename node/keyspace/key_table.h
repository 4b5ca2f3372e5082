#pragma once

#include <vector>

#include "common/slots.h"
#include "node/keyspace/entry.h"
#include "node/structures/dict.h"

namespace redoubt {

// The entries of one database, and nothing else: no clock, events or statistics. So a table can be
// filled on one thread, swapped into a Database, and freed on another.
//
// Invariant: expiring() holds exactly the entries of keys() that have an expiry time.
class KeyTable {
 public:
  KeyTable() = default;
  KeyTable(KeyTable&&) noexcept = default;
  KeyTable& operator=(KeyTable&&) noexcept = default;
  ~KeyTable();

  const Dict<Entry>& keys() const { return keys_; }
  const Dict<Entry>& expiring() const { return expiring_; }
  size_t size() const { return keys_.size(); }

  // `hash` is HashKey of the entry's key. Insert's key must be new.
  Entry* Find(std::string_view key, uint64_t hash) { return keys_.Find(key, hash); }
  Entry& Insert(EntryPtr entry, uint64_t hash);
  // Both give back the entry that was there.
  EntryPtr Replace(Entry& old, EntryPtr entry, uint64_t hash);
  EntryPtr Remove(const Entry& entry, uint64_t hash);
  // Empties the table, and gives each entry to `take`.
  void TakeAll(FunctionRef<void(EntryPtr)> take);

  void Reserve(size_t keys, size_t expiring);
  // True if more is left.
  bool Rehash(size_t buckets) { return keys_.Rehash(buckets) || expiring_.Rehash(buckets); }

  // From now on the table knows how many keys each hash slot has, which the two below need.
  void CountSlots();
  size_t SizeOf(uint16_t slot) const { return slot_sizes_[slot]; }
  size_t SizeOf(const SlotSet& slots) const;

 private:
  Dict<Entry> keys_;
  Dict<Entry> expiring_;
  std::vector<uint32_t> slot_sizes_;
};

}  // namespace redoubt
