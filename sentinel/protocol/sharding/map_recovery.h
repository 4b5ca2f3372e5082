// Recovers the shard map from the nodes when the record lacks its latest state, which happens after
// the ensemble was refounded or restored from old files. The nodes have stored every map that they
// acted on.
//
// Invariant: it takes a map over only once no node of any shard can still learn a later one from
// the old ensemble. The moves in that map count as undone, since no node has seen them done.
#pragma once

#include "sentinel/protocol/groups/groups.h"

namespace redoubt::sentinel {

class MapRecovery {
 public:
  MapRecovery(SentinelEndpoint& endpoint, const Groups& groups)
      : endpoint_(endpoint), groups_(groups) {}

  // Takes a status from a node that is bound to this ensemble. A follower takes note too, since it
  // will act on what it has heard if it becomes the leader.
  void OnStatus(const v1::Envelope& envelope, bool leading);
  void OnMap(const v1::ShardMap& map);

  // A node has shown a later map than the record's, which must not be built on meanwhile.
  bool needed() const;
  uint64_t generation_seen() const { return needed() ? latest_.generation() : 0; }
  // Call only while it is needed, and a change can be proposed.
  std::optional<v1::Record> Step();
  const std::string& waiting_for() const { return waiting_for_; }

 private:
  const v1::Record& committed() const { return endpoint_.state().committed(); }
  bool IsInherited(const v1::MapStamp& stamp) const;
  bool HasJoined(const GroupMonitor& monitor) const;

  SentinelEndpoint& endpoint_;
  const Groups& groups_;
  v1::MapStamp latest_;
  v1::ShardMap found_;
  MonoTime ask_at_ = kLongAgo;
  std::string waiting_for_;
};

}  // namespace redoubt::sentinel
