// The leader's work on the plan: it begins moves, and ends each as done or undone.
//
// Invariant: a move is done only on its target's word that the source is paused and that its
// in-sync replicas have everything. Undoing one is always safe, so every timeout does that.
// Nothing here is stored: a leader that dies midway is followed by one that resumes from the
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
  struct Watched {
    uint64_t bytes = 0;
    MonoTime advanced_at;
    std::optional<MonoTime> paused_at;
  };

  bool EndMoves(v1::Cluster& cluster);
  // Why it must be undone, or nothing.
  std::string Trouble(const v1::Move& move);
  bool BeginMoves(v1::Cluster& cluster);
  bool Enlist(const std::string& group, v1::Move::Party& party);
  bool DismissLeavers(v1::Cluster& cluster) const;

  SentinelEndpoint& endpoint_;
  const Groups& groups_;
  std::map<uint64_t, Watched> watched_;
  int failures_ = 0;  // In a row.
  std::string last_failure_;
  MonoTime retry_at_ = kLongAgo;
  std::string waiting_for_;
};

}  // namespace redoubt::sentinel
