// The leader's work on the plan: it begins moves, and ends each as done or undone.
//
// Invariant: a move is done only once its target reports that the source is paused, and that the
// target's in-sync replicas have all the data. Undoing a move is always safe, so every timeout
// undoes it. Nothing here is stored: if the leader dies midway, the next one resumes from the
// record.
#pragma once

#include "sentinel/protocol/groups/groups.h"

namespace redoubt::sentinel {

// What that master last said of that move, or null.
const v1::ShardStatus::Progress* FindProgress(const Groups& groups, const v1::Move& move,
                                              const v1::Move::Party& party);

class SlotMover {
 public:
  SlotMover(SentinelEndpoint& endpoint, const Groups& groups)
      : endpoint_(endpoint), groups_(groups) {}

  // Call only when a change can be proposed.
  std::optional<v1::Cluster> Step(const v1::Cluster& committed);
  // Empty while it is making progress.
  const std::string& waiting_for() const { return waiting_for_; }

 private:
  struct MoveProgress {
    uint64_t bytes = 0;
    MonoTime advanced_at;
    std::optional<MonoTime> paused_at;
  };

  bool EndMoves(v1::Cluster& cluster);
  // Returns why the move must be undone, or an empty string.
  std::string ReasonToUndo(const v1::Move& move);
  bool BeginMoves(v1::Cluster& cluster);
  bool FillParty(const std::string& group, v1::Move::Party& party);
  bool RemoveLeavingShards(v1::Cluster& cluster) const;

  SentinelEndpoint& endpoint_;
  const Groups& groups_;
  std::map<uint64_t, MoveProgress> progress_;
  int failures_ = 0;  // In a row.
  std::string last_failure_;
  MonoTime retry_at_ = kLongAgo;
  std::string waiting_for_;
};

}  // namespace redoubt::sentinel
