#include "node/keyspace/key_table.h"

namespace redoubt {

KeyTable::~KeyTable() {
  keys_.ForEach([](Entry* entry) { EntryDeleter()(entry); });
}

Entry& KeyTable::Insert(EntryPtr entry, uint64_t hash) {
  MarkSaved(*entry);
  if (!slot_sizes_.empty()) ++slot_sizes_[SlotOf(entry->key())];
  keys_.Insert(entry.get(), hash, entry->has_expiry());
  field_index_.Update(*entry);
  return *entry.release();
}

EntryPtr KeyTable::Replace(Entry& old, EntryPtr entry, uint64_t hash) {
  MarkSaved(*entry);
  field_index_.Remove(old);
  field_index_.Update(*entry);
  const bool expires = entry->has_expiry();
  keys_.Replace(&old, entry.release(), hash, expires);
  return EntryPtr(&old);
}

EntryPtr KeyTable::Remove(const Entry& entry, uint64_t hash) {
  if (!slot_sizes_.empty()) --slot_sizes_[SlotOf(entry.key())];
  EntryPtr removed(keys_.Erase(entry.key(), hash));
  field_index_.Remove(*removed);
  return removed;
}

void KeyTable::TakeAll(FunctionRef<void(EntryPtr)> take) {
  field_index_.Clear();
  keys_.ForEach([take](Entry* entry) { take(EntryPtr(entry)); });
  keys_.Clear();
  slot_sizes_.assign(slot_sizes_.size(), 0);
}

uint64_t KeyTable::Defragment(uint64_t cursor, FunctionRef<void(Entry&)> visit) {
  return keys_.Relocate(cursor, [this, visit](Entry* entry) {
    entry = entry->Defragment();
    field_index_.Update(*entry);
    visit(*entry);
    return entry;
  });
}

void KeyTable::CountSlots() {
  if (!slot_sizes_.empty()) return;
  slot_sizes_.resize(kSlotCount);
  for (const Entry* entry : keys_) ++slot_sizes_[SlotOf(entry->key())];
}

size_t KeyTable::SizeOf(const SlotSet& slots) const {
  size_t total = 0;
  for (size_t slot = 0; slot < kSlotCount; ++slot) total += slots[slot] ? slot_sizes_[slot] : 0;
  return total;
}

}  // namespace redoubt
