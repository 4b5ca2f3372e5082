#pragma once

#include <optional>
#include <string>

#include "common/result.h"
#include "node/persistence/replication_point.h"

namespace redoubt {

// A small file that says that the disk holds everything that the node has acknowledged:
//
//   redoubt-intact 1 always                  the AOF is synced before every acknowledgement
//   redoubt-intact 1 clean <id> <offset>     the node shut down with its data saved at that point
//
// Invariant: it is durably gone before it ceases to be true.
// Thread: the reactor's.
class IntactMark {
 public:
  // In the present working directory, wherever the node goes later.
  IntactMark();

  // At start-up, before anything is acknowledged.
  Status TakePrevious();
  // Whether that mark vouches for the data that was loaded.
  bool Vouches(const ReplicationPoint& loaded, bool from_aof) const;

  bool always() const { return always_; }
  Status SetAlways(bool always);
  Status SetClean(const ReplicationPoint& point);

 private:
  Status Remove();

  std::string path_;
  std::string previous_;
  bool always_ = false;
};

}  // namespace redoubt
