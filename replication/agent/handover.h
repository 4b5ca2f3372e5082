// The master's side of a switchover: pause writes, let the target catch up, tell the leader.
//
// It may give up and resume at any moment before it is fenced, since nobody relies on the pause.
#pragma once

#include "replication/agent/in_sync_set.h"

namespace redoubt::agent {

class Handover {
 public:
  Handover(AgentEndpoint& endpoint, const v1::Group& group, const InSyncSet& keeper)
      : endpoint_(endpoint), group_(group), keeper_(keeper) {}

  void OnStepAside(const v1::StepAside& request);
  // At the master's own wish. False if no replica could take over.
  bool Volunteer(Duration timeout);

  // Ends an attempt that is late or has lost its target.
  void Step();
  // `report` must be from after the pause.
  void TellIfDrained(const DataReport& report, const v1::Address& leader);

  bool active() const { return target_ != 0; }
  MonoTime failed_at() const { return failed_at_; }

 private:
  void Begin(uint64_t target, Duration timeout);

  AgentEndpoint& endpoint_;
  const v1::Group& group_;
  const InSyncSet& keeper_;
  uint64_t target_ = 0;
  uint64_t last_attempt_ = 0;
  MonoTime deadline_ = kNever;
  MonoTime tell_at_ = kLongAgo;
  MonoTime failed_at_ = kLongAgo;
};

}  // namespace redoubt::agent
