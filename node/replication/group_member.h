#pragma once

#include "common/result.h"
#include "replication/agent/assignment.h"
#include "replication/agent/link_claim.h"

namespace redoubt {

// What replication's commands ask about the node's part in a group. node/group answers.
//
// Thread: the reactor's.
class GroupMember {
 public:
  virtual ~GroupMember() = default;

  // The one that the node has carried out last.
  virtual const Assignment& assignment() const = 0;
  // Whether the sentinels give this node its role.
  bool managed() const { return assignment().duty != Assignment::Duty::kUnmanaged; }
  // Whether every server of the group has the feature; see Assignment::features.
  bool AllHave(Feature feature) const { return assignment().features.Has(feature); }

  // Whether a member that makes this claim may have a link.
  virtual Status Check(const LinkClaim& claim) const = 0;
  // Whether it may be sent a snapshot, which makes it discard its data. If it has to leave the
  // in-sync set first, the agent is told.
  virtual Status AdmitFullSync(const LinkClaim& claim) = 0;
};

}  // namespace redoubt
