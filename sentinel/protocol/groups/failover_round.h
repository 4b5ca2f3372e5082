// One leader's attempt to find the master of an epoch: fence, gather the answers, choose.
//
// Invariant: unless the failover is marked unclean, the winner holds every acknowledged write that
// any node still has, and the old master cannot serve once the winner has waited (see fencing.h).
// Nothing here is stored: a leader that dies midway is followed by one that starts again.
#pragma once

#include <map>

#include "sentinel/protocol/groups/fencing.h"
#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

class FailoverRound {
 public:
  FailoverRound(SentinelEndpoint& endpoint, const GroupMonitor& watch);

  void OnFenced(const v1::Envelope& envelope);
  // That process exits, so it must not win.
  void OnFarewell(const v1::Process& process);
  // The group with its winner, once there is one.
  std::optional<v1::Group> Step();

  uint64_t epoch() const { return epoch_; }
  // Empty while it is making progress.
  const std::string& waiting_for() const { return waiting_for_; }

 private:
  using Answer = FenceAnswer;
  using Answers = std::vector<const Answer*>;

  // What the choice rests on.
  enum class Basis {
    kInSync,    // A node of the in-sync set has its data.
    kEveryone,  // None has, but every member has answered.
    kGuess,     // Neither; an operator or a setting accepts that, or the old master was stock.
  };

  void FenceAll();
  v1::Fence& SendFence(const v1::Member& member);
  bool HasInSyncData(const Answer& answer) const;
  bool HasRestarted(const Answer& holder) const;
  Answers Holders() const;
  bool HasGathered(const Answers& holders);
  bool HasComparedRestarted(const Answers& holders);
  bool MayGuess() const;
  bool IsOverdue();
  std::optional<v1::Group> AwaitProof();
  std::optional<v1::Group> FindWinner();
  std::optional<v1::Group> WithoutInSyncNode();
  std::optional<v1::Group> Choose(const Answers& holders, Basis basis);
  Answers Preferred(const Answers& holders, Basis basis) const;
  // False once it has had its chance.
  bool CatchUp(const Answer& candidate, const Answer& donor);
  v1::Group CommitWinner(const Answer& winner, const Answers& holders, Basis basis) const;
  Answers AllAnswers() const;
  std::string Missing(bool in_sync_only) const;

  SentinelEndpoint& endpoint_;
  const GroupMonitor& watch_;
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
