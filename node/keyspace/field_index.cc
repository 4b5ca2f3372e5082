#include "node/keyspace/field_index.h"

#include "node/keyspace/hash_value.h"

namespace redoubt {

void FieldIndex::Slot::SetPosition(uint32_t position) const { hash->index_position_ = position; }

void FieldIndex::UpdateHash(Entry& entry) {
  ExpiringHash* const hash = entry.value<HashValue>().expiring();
  if (hash == nullptr || !hash->has_deadlines()) return RemoveHash(entry);
  hash->entry_ = &entry;
  const Slot slot{hash->bound(), hash};
  hash->index_position_ == ExpiringHash::kNotIndexed ? heap_.Push(slot)
                                                     : heap_.Replace(hash->index_position_, slot);
}

void FieldIndex::RemoveHash(Entry& entry) {
  ExpiringHash* const hash = entry.value<HashValue>().expiring();
  if (hash == nullptr || hash->index_position_ == ExpiringHash::kNotIndexed) return;
  heap_.Erase(std::exchange(hash->index_position_, ExpiringHash::kNotIndexed));
}

void FieldIndex::Clear() {
  for (size_t i = 0; i < size(); ++i) heap_[i].SetPosition(ExpiringHash::kNotIndexed);
  heap_ = {};
}

const Entry* FieldIndex::FirstDue(UnixMillis now) const {
  return !empty() && heap_[0].due < now ? heap_[0].hash->entry_ : nullptr;
}

bool FieldIndex::CorrectFirst(UnixMillis now) {
  ExpiringHash& hash = *heap_[0].hash;
  const UnixMillis earliest = hash.FindEarliest();
  if (earliest < now) return false;
  hash.bound_ = earliest;
  PostponeFirst(earliest);
  return true;
}

}  // namespace redoubt
