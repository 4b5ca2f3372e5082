#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/clock.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

// Walks all the data in slices, and offers each block to slab::Defragment. It keeps only cursors
// and names between slices, so anything may happen to the keyspace meanwhile.
//
// Thread: the reactor's, between commands.
class Defragmenter {
 public:
  explicit Defragmenter(Keyspace& keyspace) : keyspace_(keyspace) {}

  // Not while a snapshot is written: an observer may hold on to entries, and a child process would
  // get a copy of each page that changes.
  bool may_run() const { return keyspace_.observer() == nullptr && !keyspace_.access().frozen; }
  // False if this slice ended the pass. The next one then begins another.
  bool RunSlice(Duration budget);

 private:
  struct UnfinishedValue {
    std::string key;
    uint64_t cursor;
  };

  // False if the pass is over.
  bool Step();

  Keyspace& keyspace_;
  size_t db_ = 0;
  uint64_t cursor_ = 0;
  bool db_is_scanned_ = false;
  // Those of the last step's keys whose values take more than one step.
  std::vector<UnfinishedValue> unfinished_;
};

}  // namespace redoubt
