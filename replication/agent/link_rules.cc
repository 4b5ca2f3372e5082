#include "replication/agent/link_rules.h"

#include <algorithm>

#include "proto/model/safety_rules.h"

namespace redoubt::agent {
namespace {

bool IsCounted(const Assignment& assignment, NodeId id) {
  return std::ranges::any_of(assignment.counted,
                             [id](const auto& replica) { return replica.process.id == id; });
}

}  // namespace

std::optional<LinkClaim> ClaimOf(const Assignment& assignment) {
  if (!assignment.source.id) return std::nullopt;
  return LinkClaim{assignment.ensemble, assignment.epoch, assignment.self, assignment.source,
                   assignment.group};
}

Status CheckClaim(const Assignment& assignment, const LinkClaim& claim) {
  if (assignment.duty == Assignment::Duty::kUnmanaged || claim.ensemble != assignment.ensemble ||
      claim.group != assignment.group) {
    return ErrorText{"ERR this node is not of that group"};
  }
  if (claim.source != assignment.self) return ErrorText{"ERR this is not the node that it seeks"};
  if (claim.epoch != assignment.epoch || assignment.duty == Assignment::Duty::kReplica) {
    return ErrorText{"TRYAGAIN this node is not the master of that epoch"};
  }
  return Ok();
}

Status FullSyncRule::Admit(const Assignment& assignment, NodeId replica) {
  if (assignment.duty != Assignment::Duty::kMaster) {
    return ErrorText{"TRYAGAIN this node is not master yet"};
  }
  if (!IsCounted(assignment, replica) || !Enforced(SafetyRule::kDiscardAfterDrop)) return Ok();
  if (std::ranges::count(refused_, replica) == 0) refused_.push_back(replica);
  return ErrorText{"TRYAGAIN it must leave the in-sync set before a full sync"};
}

void FullSyncRule::OnAssignment(const Assignment& assignment) {
  std::erase_if(refused_, [&](NodeId id) { return !IsCounted(assignment, id); });
}

}  // namespace redoubt::agent
