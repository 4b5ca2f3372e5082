#include "node/keyspace/eviction.h"

#include <algorithm>

namespace redoubt {
namespace {

constexpr size_t kPoolSize = 16;
// This limit is reached only where nearly all keys belong to other shards.
constexpr int kMaxDraws = 256;

}  // namespace

EvictionPolicy EvictionPolicy::Named(std::string_view name) {
  EvictionPolicy policy{.only_expiring = name.starts_with("volatile-")};
  if (name.ends_with("-random")) policy.order = Order::kRandom;
  if (name.ends_with("-lru")) policy.order = Order::kLeastRecent;
  if (name.ends_with("-lfu")) policy.order = Order::kLeastFrequent;
  if (name.ends_with("-ttl")) policy.order = Order::kSoonestExpiry;
  return policy;
}

void Eviction::SetPolicy(EvictionPolicy policy) {
  policy_ = policy;
  pool_.clear();
  keyspace_.access().count_frequency = policy.order == EvictionPolicy::Order::kLeastFrequent;
}

size_t Eviction::CountEvictable(const Database& db) const {
  return policy_.only_expiring ? db.table().expiring_count() : db.table().size();
}

const Entry& Eviction::DrawEntry(const Database& db) const {
  Random& random = ThreadRandom();
  if (!policy_.only_expiring) return *db.table().keys().RandomItem(random);
  const Entry* drawn = nullptr;
  size_t seen = 0;
  for (uint64_t cursor = random.Next(); drawn == nullptr;) {
    cursor = db.table().ScanExpiring(cursor, [&](const Entry* entry) {
      if (random.Below(++seen) == 0) drawn = entry;
    });
  }
  return *drawn;
}

uint64_t Eviction::Score(const Entry& entry) const {
  switch (policy_.order) {
    case EvictionPolicy::Order::kLeastRecent:
      return keyspace_.access().IdleSeconds(entry);
    case EvictionPolicy::Order::kLeastFrequent:
      return 255 - keyspace_.access().Frequency(entry);
    default:
      return uint64_t{INT64_MAX} - entry.expiry();
  }
}

// Draws each database in proportion to its keys, so that a small one is not emptied first.
Database* Eviction::DrawDatabase() {
  size_t total = 0;
  for (const Database& db : keyspace_.databases()) total += CountEvictable(db);
  size_t place = ThreadRandom().Below(total);
  for (Database& db : keyspace_.databases()) {
    if (place < CountEvictable(db)) return &db;
    place -= CountEvictable(db);
  }
  return nullptr;
}

bool Eviction::EvictOne(size_t samples) {
  if (policy_.order == EvictionPolicy::Order::kNone) return false;
  for (int draws = 0; draws < kMaxDraws; ++draws) {
    Database* const drawn = DrawDatabase();
    if (drawn == nullptr) break;
    if (policy_.order == EvictionPolicy::Order::kRandom) {
      const Entry& entry = DrawEntry(*drawn);
      if (keyspace_.Hides(entry.key())) continue;
      drawn->Evict(entry);
      return true;
    }
    Sample(*drawn, samples);
    for (; !pool_.empty(); pool_.pop_back()) {
      const Candidate& best = pool_.back();
      Database& db = keyspace_.database(best.db);
      const Entry* entry = db.table().keys().Find(best.key);
      // It may have been deleted, made to last or used since it was sampled.
      if (entry == nullptr || (policy_.only_expiring && !entry->has_expiry())) continue;
      if (Score(*entry) < best.score || keyspace_.Hides(best.key)) continue;
      pool_.pop_back();
      db.Evict(*entry);
      return true;
    }
  }
  return false;
}

void Eviction::Sample(const Database& db, size_t samples) {
  size_t seen = 0;
  const auto consider = [&](const Entry* entry) {
    ++seen;
    if (!keyspace_.Hides(entry->key())) Consider(db.index(), *entry);
  };
  for (uint64_t cursor = ThreadRandom().Next(); seen < std::min(samples, CountEvictable(db));) {
    cursor = policy_.only_expiring ? db.table().ScanExpiring(cursor, consider)
                                   : db.table().keys().Scan(cursor, consider);
  }
}

void Eviction::Consider(int db, const Entry& entry) {
  const uint64_t score = Score(entry);
  std::string storage;
  if (pool_.size() == kPoolSize) {
    if (score <= pool_.front().score) return;
    storage = std::move(pool_.front().key);
    pool_.erase(pool_.begin());
  }
  storage = entry.key();
  const auto place = std::find_if(pool_.begin(), pool_.end(),
                                  [score](const Candidate& other) { return other.score >= score; });
  pool_.insert(place, {score, db, std::move(storage)});
}

}  // namespace redoubt
