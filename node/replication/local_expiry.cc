#include "node/replication/local_expiry.h"

#include <algorithm>

#include "node/engine/config/config.h"
#include "node/keyspace/field_expiry.h"

namespace redoubt {
namespace {

constexpr Millis kLocalSweepInterval{10};
// And two for each key added, so that the sweep outruns any writer.
constexpr size_t kLocalKeysPerSweep = 200;

}  // namespace

LocalExpiry::LocalExpiry(Reactor& reactor, Config& config, Keyspace& keyspace)
    : keyspace_(keyspace), timer_(reactor) {
  config.Follow("replica-read-only", [this, &read_only = config.Flag("replica-read-only")] {
    keyspace_.notifier().SetListening(*this, !read_only || !keys_.empty());
  });
}

LocalExpiry::~LocalExpiry() { keyspace_.notifier().SetListening(*this, false); }

void LocalExpiry::OnKeyChanged(int db, std::string_view key) {
  if (sweeping_ || !keyspace_.held(Hold::kReplica)) return;
  if (keyspace_.caller().replaying) {
    if (!keys_.empty()) keys_.erase(Key(db, key));
    return;
  }
  if (keys_.emplace(db, key).second) ++added_;
  if (!timer_.pending()) timer_.After(kLocalSweepInterval, [this] { Sweep(); });
}

void LocalExpiry::OnTableReplaced(int db, const KeyTable& /*before*/, const KeyTable& /*after*/) {
  keys_.erase(keys_.lower_bound({db, ""}), keys_.lower_bound({db + 1, ""}));
}

void LocalExpiry::Sweep() {
  if (!keyspace_.held(Hold::kReplica)) keys_.clear();  // A master expires all keys.
  if (keys_.empty()) return;
  timer_.After(kLocalSweepInterval, [this] { Sweep(); });
  if (!MayRemove()) return;
  keyspace_.SetTime(keyspace_.clock().WallMillis());
  sweeping_ = true;
  auto next = keys_.lower_bound(cursor_);
  for (size_t left = kLocalKeysPerSweep + 2 * std::exchange(added_, 0);
       left > 0 && next != keys_.end(); --left) {
    next = Visit(*next) ? std::next(next) : keys_.erase(next);
  }
  cursor_ = next != keys_.end() ? *next : Key();
  sweeping_ = false;
}

bool LocalExpiry::MayRemove() const {
  constexpr Hold kOthers[] = {Hold::kClientPause, Hold::kSwitchover, Hold::kLoading};
  return std::ranges::none_of(kOthers, [this](Hold hold) { return keyspace_.held(hold); });
}

bool LocalExpiry::Visit(const Key& key) {
  Database& db = keyspace_.database(key.first);
  const Entry* entry = db.table().keys().Find(key.second);
  if (entry == nullptr) return false;
  if (db.IsExpired(*entry)) {
    db.Expire(*entry);
    return false;
  }
  if (HasFieldDeadlines(*entry)) return ExpireFields(keyspace_, db, *entry, kFieldsExpiredAtOnce);
  return entry->has_expiry();
}

}  // namespace redoubt
