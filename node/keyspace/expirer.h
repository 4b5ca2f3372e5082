#pragma once

#include <cstdint>
#include <vector>

#include "common/clock.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

// Removes expired keys that nobody asks for. It walks each database's expiring keys with a cursor,
// and stays on one for as long as enough of what it meets has expired. It also removes the expired
// fields of hashes, which an index gives it in order.
//
// Thread: the reactor's, between commands.
class Expirer {
 public:
  explicit Expirer(Keyspace& keyspace)
      : keyspace_(keyspace), states_(keyspace.databases().size()) {}

  // `effort` is active-expire-effort, 1 to 10. True if the time ran out with much left to do.
  bool RunSlice(Duration budget, int64_t effort);

  // Running estimates from the keys met.
  int64_t AverageTtlMillis(int db) const {
    return static_cast<int64_t>(states_[db].average_ttl_millis);
  }
  double stale_fraction() const { return stale_fraction_; }

 private:
  struct State {
    uint64_t cursor = 0;
    double average_ttl_millis = 0;
  };

  // True if `deadline` came before the work was done.
  bool SweepFields(MonoTime deadline);
  // Looks at about `keys` keys; returns the share of them that had expired.
  double Sample(Database& db, size_t keys);

  Keyspace& keyspace_;
  std::vector<State> states_;
  std::vector<const Entry*> expired_;
  size_t next_db_ = 0;
  size_t next_fields_db_ = 0;
  double stale_fraction_ = 0;
};

}  // namespace redoubt
