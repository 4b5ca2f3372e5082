#include "node/keyspace/defragmenter.h"

namespace redoubt {

bool Defragmenter::RunSlice(Duration budget) {
  REDOUBT_CHECK(may_run());
  const MonoTime deadline = MonoClock::now() + budget;
  while (Step()) {
    if (MonoClock::now() >= deadline) return true;
  }
  return false;
}

bool Defragmenter::Step() {
  KeyTable& table = keyspace_.databases()[db_].table_;
  if (!unfinished_.empty()) {
    UnfinishedValue& value = unfinished_.back();
    Entry* const entry = table.Find(value.key, HashKey(value.key));
    value.cursor = entry != nullptr ? entry->DefragmentValue(value.cursor) : 0;
    if (value.cursor == 0) unfinished_.pop_back();
    return true;
  }
  if (db_is_scanned_) {
    db_is_scanned_ = false;
    db_ = (db_ + 1) % keyspace_.databases().size();
    return db_ != 0;
  }
  cursor_ = table.Defragment(cursor_, [this](Entry& entry) {
    if (const uint64_t cursor = entry.DefragmentValue(0); cursor != 0)
      unfinished_.push_back({std::string(entry.key()), cursor});
  });
  db_is_scanned_ = cursor_ == 0;
  return true;
}

}  // namespace redoubt
