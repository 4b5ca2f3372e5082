#include "node/keyspace/expirer.h"

#include <algorithm>

#include "node/keyspace/field_expiry.h"

namespace redoubt {
namespace {

void Blend(double& average, double sample) { average += (sample - average) / 32; }

}  // namespace

bool Expirer::RunSlice(Duration budget, int64_t effort) {
  if (!keyspace_.removes_expired()) return false;
  const MonoTime deadline = MonoClock::now() + budget;
  const size_t keys_per_sample = 48 + 16 * effort;
  const double tolerated = 0.11 - 0.01 * static_cast<double>(effort);
  keyspace_.SetTime(keyspace_.clock().WallMillis());
  // Fields get the first half of the slice, and then whatever the keys leave.
  const bool fields_left = SweepFields(deadline - budget / 2);
  for (size_t left = states_.size(); left > 0; --left) {
    Database& db = keyspace_.databases()[next_db_];
    next_db_ = (next_db_ + 1) % states_.size();
    while (Sample(db, keys_per_sample) >= tolerated) {
      if (MonoClock::now() >= deadline) return true;
    }
  }
  return fields_left && SweepFields(deadline);
}

bool Expirer::SweepFields(MonoTime deadline) {
  for (size_t left = states_.size(); left > 0; --left) {
    Database& db = keyspace_.databases()[next_fields_db_];
    next_fields_db_ = (next_fields_db_ + 1) % states_.size();
    while (ExpireNextFields(keyspace_, db)) {
      if (MonoClock::now() >= deadline) return true;
    }
  }
  return false;
}

double Expirer::Sample(Database& db, size_t keys) {
  State& state = states_[db.index()];
  if (db.table().expiring_count() == 0) {
    state = {};
    return 0;
  }
  size_t alive = 0;
  size_t removed = 0;
  double ttl_sum = 0;
  // Removing only between steps keeps the walk valid, and meets no entry twice.
  while (alive + removed < keys) {
    state.cursor = db.table().ScanExpiring(state.cursor, [&](const Entry* entry) {
      if (db.IsExpired(*entry)) return expired_.push_back(entry);
      ++alive;
      ttl_sum += static_cast<double>(entry->expiry() - keyspace_.now());
    });
    for (const Entry* entry : expired_) db.Expire(*entry);
    removed += expired_.size();
    expired_.clear();
    if (state.cursor == 0) break;
  }
  if (alive > 0) {
    const double ttl = std::min(ttl_sum / static_cast<double>(alive), 0x1p62);
    state.average_ttl_millis == 0 ? void(state.average_ttl_millis = ttl)
                                  : Blend(state.average_ttl_millis, ttl);
  }
  if (alive + removed == 0) return 1;  // The pass had nothing left.
  const double stale = static_cast<double>(removed) / static_cast<double>(alive + removed);
  Blend(stale_fraction_, stale);
  return stale;
}

}  // namespace redoubt
