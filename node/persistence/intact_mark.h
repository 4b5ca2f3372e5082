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
// Nodes may share a directory, and with it this file. So one whose data files do not have the usual
// names adds " of <names>", and believes no mark but its own.
//
// Invariant: it is durably gone before it ceases to be true.
// Thread: the reactor's.
class IntactMark {
 public:
  // `names` are those of the node's data files, or empty if they are the usual ones.
  explicit IntactMark(const std::string& directory, std::string_view names = "");

  // Reads and removes it: before anything is acknowledged, and before a repair drops data.
  Status TakePrevious();
  // Whether that mark vouches for the data that was loaded.
  bool Vouches(const ReplicationPoint& loaded, bool from_aof) const;

  // True for as long as the file may say so.
  bool always() const { return always_; }
  Status SetAlways(bool always);
  Status SetClean(const ReplicationPoint& point);

 private:
  Status Remove();
  std::string AlwaysText() const;
  std::string CleanText(const ReplicationPoint& point) const;

  std::string path_;
  std::string owner_;
  std::string previous_;
  bool always_ = false;
};

}  // namespace redoubt
