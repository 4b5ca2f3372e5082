#include "replication/agent/release_rule.h"

#include "proto/model/safety_rules.h"

namespace redoubt::agent {

bool CountsAs(ProcessId sender, ProcessId counted) {
  return sender.id == counted.id &&
         (sender.incarnation == counted.incarnation || !Enforced(SafetyRule::kIncarnationsCount));
}

ReleaseRule::Decision ReleaseRule::InTouch(const Lease& lease, std::optional<uint64_t> replicated) {
  holding_since_.reset();
  if (replicated < inherited_offset_ && !Enforced(SafetyRule::kPendingAfterPromotion)) {
    replicated = inherited_offset_;
  }
  return {.in_touch = true,
          .release_up_to = replicated,
          .ran_before = Enforced(SafetyRule::kRanWithinLease) ? lease.until : lease.in_touch_until};
}

ReleaseRule::Decision ReleaseRule::OutOfTouch(MonoTime now, Duration hold_limit) {
  if (!holding_since_) holding_since_ = now;
  if (now - *holding_since_ < hold_limit) return {};
  // Clients that connect from now on may wait for as long again.
  holding_since_ = now;
  return {.close_waiting_clients = true};
}

}  // namespace redoubt::agent
