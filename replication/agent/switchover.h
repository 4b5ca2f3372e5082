// The master's side of a planned switchover. It pauses writes, waits until the target has them all,
// and tells the leading sentinel, which then runs an ordinary failover in favour of the target.
//
// The pause only saves the target from having to catch up. Safety comes from the fence, as in any
// failover, so the master may give up and resume writes at any moment before it is fenced.
#pragma once

#include "replication/agent/in_sync_set.h"

namespace redoubt::agent {

class Switchover {
 public:
  Switchover(AgentEndpoint& endpoint, const v1::Group& group, const InSyncSet& in_sync)
      : endpoint_(endpoint), group_(group), in_sync_(in_sync) {}

  // The leader asks for a switchover, on behalf of an operator.
  void OnStepAside(const v1::StepAside& request);
  // For a master that is shutting down or whose disk has failed. Returns false if no replica could
  // take over.
  bool BeginWithBestSuccessor(Duration timeout);

  // Ends an attempt that is late or has lost its target.
  void Step();
  // Tells the leader once the target has every write and every reply has left. `report` must be
  // from after the pause began.
  void TellIfDrained(const DataReport& report, const v1::Address& leader);

  bool active() const { return static_cast<bool>(target_); }
  NodeId target() const { return target_; }
  MonoTime failed_at() const { return failed_at_; }

 private:
  void Begin(NodeId target, Duration timeout);

  AgentEndpoint& endpoint_;
  const v1::Group& group_;
  const InSyncSet& in_sync_;
  NodeId target_;
  uint64_t last_attempt_ = 0;
  MonoTime deadline_ = kNever;
  MonoTime tell_at_ = kLongAgo;
  MonoTime failed_at_ = kLongAgo;
};

}  // namespace redoubt::agent
