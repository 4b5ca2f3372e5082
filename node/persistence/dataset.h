#pragma once

#include <optional>
#include <string>

#include "common/clock.h"
#include "common/result.h"
#include "node/formats/rdb_loader.h"
#include "node/formats/snapshot.h"
#include "node/persistence/snapshots.h"

namespace redoubt {

class Config;
class Keyspace;

// Whatever runs function libraries.
class FunctionStore {
 public:
  virtual ~FunctionStore() = default;

  virtual FunctionSources Sources() const = 0;
  // All or nothing.
  virtual Status Replace(FunctionSources sources) = 0;
};

// All that a snapshot holds, as it lives in the node: keys, function libraries, and the place in
// the replication stream.
//
// Thread: the reactor's.
class Dataset {
 public:
  Dataset(Keyspace& keyspace, Config& config, FunctionStore& functions,
          ReplicationObserver& observer);

  Keyspace& keyspace() const { return keyspace_; }
  const Clock& clock() const;
  ReplicationObserver& observer() const { return observer_; }
  // Only ever grows.
  uint64_t changes() const;
  bool empty() const;
  std::optional<ReplicationPoint> Point() const;

  // Cuts the effect stream, so that what follows continues from the snapshot. Fails in the middle
  // of a transaction or a script that has written.
  Result<SnapshotSource> Capture() const;
  RdbLoadOptions LoadOptions() const;
  // Puts the snapshot in the place of everything, or fails having changed nothing.
  Status Install(LoadedSnapshot& snapshot);
  // Frees everything to make room for a snapshot. Until the next Install the emptiness is not the
  // data but the lack of it, and cannot be captured.
  void Drop();
  bool dropped() const { return dropped_; }
  void Clear();
  // Adds it to what is there, or fails having changed nothing. A key or a library that is in both
  // is a failure, unless the snapshot's is to `overwrite` the other.
  Status Add(LoadedSnapshot& snapshot, bool overwrite);

 private:
  Keyspace& keyspace_;
  const bool& compress_;
  const bool& checksum_;
  const std::string& eviction_policy_;
  const int64_t& save_delay_micros_;
  const int64_t& load_delay_micros_;
  FunctionStore& functions_;
  ReplicationObserver& observer_;
  bool dropped_ = false;
};

}  // namespace redoubt
