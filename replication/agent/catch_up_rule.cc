#include "replication/agent/catch_up_rule.h"

#include "proto/model/safety_rules.h"

namespace redoubt::agent {

std::optional<Epoch> EpochOfSource(const Assignment& assignment) {
  if (assignment.duty != Assignment::Duty::kReplica || assignment.catching_up) return std::nullopt;
  return assignment.epoch;
}

void CatchUpRule::Follow(std::optional<Epoch> epoch, bool source_is_member) {
  epoch_ = epoch;
  source_is_member_ = source_is_member;
}

std::optional<Epoch> CatchUpRule::OnApplied(uint64_t offset) {
  if (offset < epoch_start_)
    return Enforced(SafetyRule::kEpochAfterCatchUp) ? std::nullopt : epoch_;
  // A member that gives no epoch is another candidate in a failover, and not a master.
  const bool source_is_master = epoch_ || !source_is_member_;
  caught_up_ = caught_up_ || source_is_master;
  return epoch_;
}

bool CatchUpRule::MayServeReads() const {
  return caught_up_ || !Enforced(SafetyRule::kLoadingUntilLinked);
}

}  // namespace redoubt::agent
