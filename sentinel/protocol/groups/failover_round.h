// One leader's attempt to find the master of an epoch: fence, gather the answers, choose.
//
// Invariant: unless the failover is marked unclean, the winner holds every acknowledged write that
// any node still has, and the old master cannot serve once the winner has waited (see fencing.h).
// Nothing here is stored: a leader that dies midway is followed by one that starts again.
#pragma once

#include <map>

#include "sentinel/protocol/groups/candidate_rank.h"
#include "sentinel/protocol/groups/fencing.h"
#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

class FailoverRound {
 public:
  FailoverRound(SentinelEndpoint& endpoint, const GroupMonitor& monitor);

  void OnFenced(const v1::Envelope& envelope);
  // Notes that the process has said that it is exiting, so that it does not win.
  void OnFarewell(const v1::Process& process);
  // Returns the group with its new master, once one can be chosen.
  std::optional<v1::Group> Step();

  uint64_t epoch() const { return epoch_; }
  // What the round is stuck on, for the operator. It is empty while the round makes progress.
  const std::string& waiting_for() const { return waiting_for_; }

 private:
  using Answer = FenceAnswer;
  using Answers = std::vector<const Answer*>;

  // What shows that the winner has the data. The *holders* are the nodes that it is chosen from.
  // An ordinary failover has kInSync, and runs through Step, FindWinner, Choose and
  // GroupWithWinner.
  enum class Basis {
    kInSync,    // A node of the in-sync set has kept its data, and has answered.
    kEveryone,  // None has, but every member has answered, so the latest data is known.
    kGuess,     // Nothing does. The failover is forced or unclean, or the old master was stock.
  };

  void FenceAll();
  v1::Fence& SendFence(const v1::Member& member);
  bool HasInSyncData(const Answer& answer) const;
  bool HasRestarted(const Answer& holder) const;
  Answers Holders() const;
  bool HasGathered(const Answers& holders);
  bool HasComparedRestarted(const Answers& holders);
  // Whether an operator or a setting has accepted an unclean failover.
  bool MayGuess() const;
  // Whether the nodes have had their time to answer. The round itself never gives up.
  bool IsOverdue();
  std::optional<v1::Group> AwaitProof();
  std::optional<v1::Group> FindWinner();
  std::optional<v1::Group> WithoutInSyncNode();
  std::optional<v1::Group> Choose(const Answers& holders, Basis basis);
  Answers Preferred(const Answers& holders, Basis basis) const;
  CandidateRank RankOf(const Answer& answer, Basis basis) const;
  // Tells `candidate` to replicate from `donor`, and returns true while that is worth waiting for.
  // Success shows later, as a new answer to the fence with a higher offset. Returns false if the
  // time is up, or if the donor's RESP port cannot be reached.
  bool CatchUp(const Answer& candidate, const Answer& donor);
  v1::Group GroupWithWinner(const Answer& winner, const Answers& holders, Basis basis) const;
  Answers AllAnswers() const;
  std::string Missing(bool in_sync_only) const;

  SentinelEndpoint& endpoint_;
  const GroupMonitor& monitor_;
  const v1::Group& group_;
  const uint64_t epoch_;
  const MonoTime began_at_;
  MonoTime fence_at_ = kLongAgo;
  std::optional<MonoTime> first_holder_at_;
  FenceAnswers answers_;
  std::vector<uint64_t> exited_;  // Incarnations.
  Fencing fencing_;
  std::map<uint64_t, MonoTime> catch_up_since_;
  MonoTime catch_up_at_ = kLongAgo;
  std::string waiting_for_;
};

}  // namespace redoubt::sentinel
