#pragma once

#include <vector>

#include "common/slots.h"
#include "node/keyspace/entry.h"
#include "node/keyspace/field_index.h"
#include "node/structures/dict.h"

namespace redoubt {

// The entries of one database, and nothing else: no clock, events or statistics. So a table can be
// filled on one thread, swapped into a Database, and freed on another.
//
// Invariant: the marked items of keys() are exactly the entries that have an expiry time.
class KeyTable {
 public:
  KeyTable() = default;
  KeyTable(KeyTable&&) noexcept = default;
  KeyTable& operator=(KeyTable&&) noexcept = default;
  ~KeyTable();

  const Dict<Entry>& keys() const { return keys_; }
  const FieldIndex& field_index() const { return field_index_; }
  FieldIndex& field_index() { return field_index_; }
  size_t size() const { return keys_.size(); }
  size_t expiring_count() const { return keys_.marked_count(); }
  // As Dict::Scan, over the entries that have an expiry time.
  uint64_t ScanExpiring(uint64_t cursor, FunctionRef<void(const Entry*)> visit) const {
    return keys_.ScanMarked(cursor, visit);
  }

  // `hash` is HashKey of the entry's key. Insert's key must be new.
  Entry* Find(std::string_view key, uint64_t hash) { return keys_.Find(key, hash); }
  Entry& Insert(EntryPtr entry, uint64_t hash);
  // Both give back the entry that was there.
  EntryPtr Replace(Entry& old, EntryPtr entry, uint64_t hash);
  EntryPtr Remove(const Entry& entry, uint64_t hash);
  // Empties the table, and gives each entry to `take`.
  void TakeAll(FunctionRef<void(EntryPtr)> take);

  void Reserve(size_t keys) { keys_.Reserve(keys); }
  // True if more is left.
  bool Rehash(size_t buckets) { return keys_.Rehash(buckets); }
  // As Dict::Scan. It may move each entry, and then shows it to `visit`.
  uint64_t Defragment(uint64_t cursor, FunctionRef<void(Entry&)> visit);

  // For a forkless snapshot. Every entry counts as saved, a new one too, except that MarkAllUnsaved
  // reverses the meaning of the entries' parity bits. Call it only while all of them are saved.
  void MarkAllUnsaved() { saved_parity_ = !saved_parity_; }
  void MarkSaved(const Entry& entry) const { entry.set_parity(saved_parity_); }
  bool IsSaved(const Entry& entry) const { return entry.parity() == saved_parity_; }

  // From now on the table knows how many keys each hash slot has, which the two below need.
  void CountSlots();
  size_t SizeOf(uint16_t slot) const { return slot_sizes_[slot]; }
  size_t SizeOf(const SlotSet& slots) const;

 private:
  Dict<Entry> keys_;
  FieldIndex field_index_;
  std::vector<uint32_t> slot_sizes_;
  bool saved_parity_ = false;
};

}  // namespace redoubt
