#include "node/keyspace/key_table.h"

namespace redoubt {

KeyTable::~KeyTable() {
  keys_.ForEach([](Entry* entry) { EntryDeleter()(entry); });
}

Entry& KeyTable::Insert(EntryPtr entry, uint64_t hash) {
  if (!slot_sizes_.empty()) ++slot_sizes_[SlotOf(entry->key())];
  keys_.Insert(entry.get(), hash);
  if (entry->has_expiry()) expiring_.Insert(entry.get(), hash);
  return *entry.release();
}

EntryPtr KeyTable::Replace(Entry& old, EntryPtr entry, uint64_t hash) {
  if (old.has_expiry() && entry->has_expiry()) {
    expiring_.Replace(&old, entry.get(), hash);
  } else if (old.has_expiry()) {
    expiring_.Erase(old.key(), hash);
  } else if (entry->has_expiry()) {
    expiring_.Insert(entry.get(), hash);
  }
  keys_.Replace(&old, entry.release(), hash);
  return EntryPtr(&old);
}

EntryPtr KeyTable::Remove(const Entry& entry, uint64_t hash) {
  if (!slot_sizes_.empty()) --slot_sizes_[SlotOf(entry.key())];
  if (entry.has_expiry()) expiring_.Erase(entry.key(), hash);
  return EntryPtr(keys_.Erase(entry.key(), hash));
}

void KeyTable::TakeAll(FunctionRef<void(EntryPtr)> take) {
  keys_.ForEach([take](Entry* entry) { take(EntryPtr(entry)); });
  keys_.Clear();
  expiring_.Clear();
  slot_sizes_.assign(slot_sizes_.size(), 0);
}

void KeyTable::Reserve(size_t keys, size_t expiring) {
  keys_.Reserve(keys);
  expiring_.Reserve(expiring);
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
