// A snapshot that could not be loaded, and when to ask for another.
//
// Each snapshot costs the master a fork, and one with a value that we cannot hold fails for as long
// as the value is there. So the replica only asks where the master's stream stands, until that has
// changed. A master under load always changes, so the pause between two snapshots grows as well.
#pragma once

#include <optional>
#include <string>

#include "common/clock.h"
#include "common/result.h"
#include "replication/psync/backlog.h"

namespace redoubt {

struct StreamPosition {
  std::string id;
  ReplOffset offset = 0;
};

class SyncObstacle {
 public:
  void OnLoadFailed(const Status& cause, StreamPosition snapshot, MonoTime now);
  // `master` is nothing if the master would not tell.
  void OnProbed(const std::optional<StreamPosition>& master, MonoTime now);

  // Whether another snapshot would fail as the last one did.
  bool stands() const { return snapshot_.has_value(); }

 private:
  std::string last_cause_;
  std::optional<StreamPosition> snapshot_;
  MonoTime failed_at_;
  Duration pause_{};
};

}  // namespace redoubt
