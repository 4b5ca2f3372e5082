#include "node/keyspace/keyspace.h"

#include <algorithm>

namespace redoubt {

Keyspace::Keyspace(int database_count, const Clock& clock) : clock_(clock) {
  SetTime(clock.WallMillis());
  databases_.reserve(database_count);
  for (int index = 0; index < database_count; ++index) databases_.emplace_back(*this, index);
}

size_t Keyspace::KeyCount() const {
  size_t count = 0;
  for (const Database& db : databases_) count += db.table().size();
  return count;
}

bool Keyspace::HasFieldDeadlines() const {
  return std::ranges::any_of(databases_,
                             [](const Database& db) { return !db.table().field_index().empty(); });
}

void Keyspace::Shard() {
  REDOUBT_CHECK(databases_.size() == 1 && KeyCount() == 0);
  hidden_slots_ = std::make_unique<SlotSet>();
  database(0).Flush(/*lazily=*/false);
}

void Keyspace::SetObserver(EntryObserver* observer) {
  REDOUBT_CHECK(observer == nullptr || observer_ == nullptr);
  observer_ = observer;
}

void Keyspace::FlushAll(bool lazily) {
  for (Database& db : databases_) db.Flush(lazily);
  if (on_flushed_all_) on_flushed_all_();
}

void Keyspace::SetHold(Hold reason, bool held) {
  const auto bit = static_cast<uint8_t>(reason);
  holds_ = held ? holds_ | bit : holds_ & ~bit;
}

}  // namespace redoubt
