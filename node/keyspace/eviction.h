#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "node/keyspace/keyspace.h"

namespace redoubt {

// A value of maxmemory-policy.
struct EvictionPolicy {
  enum class Order { kNone, kRandom, kLeastRecent, kLeastFrequent, kSoonestExpiry };

  static EvictionPolicy Named(std::string_view name);

  Order order = Order::kNone;
  bool only_expiring = false;
};

// Chooses keys to evict. It samples a few at a time and remembers the best that it has seen, which
// comes close to the exact order with no list through the entries.
//
// Thread: the reactor's, between commands.
class Eviction {
 public:
  explicit Eviction(Keyspace& keyspace) : keyspace_(keyspace) {}

  void SetPolicy(EvictionPolicy policy);
  // False if the policy allows no key that is left.
  bool EvictOne(size_t samples);

 private:
  struct Candidate {
    uint64_t score;  // The highest goes first.
    int db;
    std::string key;
  };

  size_t CountEvictable(const Database& db) const;
  const Entry& DrawEntry(const Database& db) const;
  uint64_t Score(const Entry& entry) const;
  Database* DrawDatabase();
  void Sample(const Database& db, size_t samples);
  void Consider(int db, const Entry& entry);

  Keyspace& keyspace_;
  EvictionPolicy policy_;
  std::vector<Candidate> pool_;  // By rising score.
};

}  // namespace redoubt
