#include "replication/agent/switchover.h"

namespace redoubt::agent {

void Switchover::OnStepAside(const v1::StepAside& request) {
  if (EpochOf(request) != EpochOf(group_) || request.attempt() == last_attempt_ || active() ||
      !in_sync_.CanSucceed(NodeId(request.target()))) {
    return;
  }
  last_attempt_ = request.attempt();
  Begin(NodeId(request.target()), SwitchoverTimeout(group_));
}

bool Switchover::BeginWithBestSuccessor(Duration timeout) {
  if (active()) return true;
  if (const NodeId target = in_sync_.BestSuccessor()) Begin(target, timeout);
  return active();
}

void Switchover::Begin(NodeId target, Duration timeout) {
  target_ = target;
  deadline_ = endpoint_.now() + timeout;
  tell_at_ = kLongAgo;
  endpoint_.Due(deadline_);
  endpoint_.Log(log::Level::kNotice, "Pausing writes to hand over to {}",
                FormatAddress(FindMember(group_, target)->address()));
}

void Switchover::Step() {
  if (!active()) return;
  const bool late = endpoint_.Due(deadline_);
  if (!late && in_sync_.CanSucceed(target_)) return;
  endpoint_.Log(log::Level::kWarning, "Giving up the switchover: {}",
                late ? "it did not finish in time" : "its target can no longer take over");
  target_ = {};
  failed_at_ = endpoint_.now();
}

void Switchover::TellIfDrained(const DataReport& report, const v1::Address& leader) {
  if (!active() || report.holds_replies || !in_sync_.HasAcknowledged(target_, report.offset) ||
      !endpoint_.Beat(tell_at_, Millis(25))) {
    return;
  }
  v1::Drained& drained = *endpoint_.ToSentinel(leader, group_.name()).mutable_drained();
  drained.set_epoch(group_.epoch());
  drained.set_target(target_.value());
}

}  // namespace redoubt::agent
