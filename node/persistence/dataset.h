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

// The part of the node that holds and runs function libraries.
class FunctionStore {
 public:
  virtual ~FunctionStore() = default;

  virtual FunctionSources Sources() const = 0;
  // Replaces all libraries, or fails and changes nothing.
  virtual Status Replace(FunctionSources sources) = 0;
};

// The node's live copy of everything that a snapshot holds: the keys, the function libraries, and
// the position in the replication stream.
//
// Thread: the reactor's.
class Dataset {
 public:
  Dataset(Keyspace& keyspace, Config& config, FunctionStore& functions,
          ReplicationObserver& observer);

  Keyspace& keyspace() const { return keyspace_; }
  const Clock& clock() const;
  ReplicationObserver& observer() const { return observer_; }
  // The number of changes made so far. It never decreases.
  uint64_t changes() const;
  bool empty() const;
  std::optional<ReplicationPoint> Point() const;

  // Cuts the journal, so that the changes after the cut continue from the snapshot. Fails in the
  // middle of a transaction or a script that has written.
  Result<SnapshotSource> Capture() const;
  RdbLoadOptions LoadOptions() const;
  // Replaces all data with the snapshot, or fails and changes nothing.
  Status Install(LoadedSnapshot& snapshot);
  // Frees all data to make room for a snapshot. Until the next Install, the node has no data, which
  // differs from having an empty dataset: Capture fails.
  void Drop();
  bool dropped() const { return dropped_; }
  void Clear();
  // Adds the snapshot to the existing data, or fails and changes nothing. A key or a library that
  // is in both is an error, unless `overwrite` lets the snapshot's version win.
  Status Add(LoadedSnapshot& snapshot, bool overwrite);

 private:
  Keyspace& keyspace_;
  const bool& compress_;
  const std::string& family_;
  const bool& checksum_;
  const std::string& eviction_policy_;
  const int64_t& save_delay_micros_;
  const int64_t& load_delay_micros_;
  FunctionStore& functions_;
  ReplicationObserver& observer_;
  bool dropped_ = false;
};

}  // namespace redoubt
