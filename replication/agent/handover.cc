#include "replication/agent/handover.h"

namespace redoubt::agent {

void Handover::OnStepAside(const v1::StepAside& request) {
  if (request.epoch() != group_.epoch() || request.attempt() == last_attempt_ || active() ||
      !keeper_.CanSucceed(request.target())) {
    return;
  }
  last_attempt_ = request.attempt();
  Begin(request.target(), SwitchoverTimeout(group_));
}

bool Handover::Volunteer(Duration timeout) {
  if (active()) return true;
  if (const uint64_t target = keeper_.BestSuccessor(); target != 0) Begin(target, timeout);
  return active();
}

void Handover::Begin(uint64_t target, Duration timeout) {
  target_ = target;
  deadline_ = endpoint_.now() + timeout;
  tell_at_ = kLongAgo;
  endpoint_.Due(deadline_);
  endpoint_.Log(log::Level::kNotice, "Pausing writes to hand over to {}",
                FormatAddress(FindMember(group_, target)->address()));
}

void Handover::Step() {
  if (!active()) return;
  const bool late = endpoint_.Due(deadline_);
  if (!late && keeper_.CanSucceed(target_)) return;
  endpoint_.Log(log::Level::kWarning, "Giving up the switchover: {}",
                late ? "it did not finish in time" : "its target can no longer take over");
  target_ = 0;
  failed_at_ = endpoint_.now();
}

void Handover::TellIfDrained(const DataReport& report, const v1::Address& leader) {
  if (!active() || report.holds_replies || !keeper_.HasAcknowledged(target_, report.offset) ||
      !endpoint_.Beat(tell_at_, Millis(25))) {
    return;
  }
  v1::Drained& drained = *endpoint_.ToSentinel(leader, group_.name()).mutable_drained();
  drained.set_epoch(group_.epoch());
  drained.set_target(target_);
}

}  // namespace redoubt::agent
