// Decides which members of a group may link to a node, and which may get a full sync from it. The
// node and the simulator both use these rules.
//
// A managed replica presents a LinkClaim before PSYNC. If that is refused, it gives the attempt up
// with its data untouched. It tries again within about 10 ms, because the two nodes learn of a
// failover at about the same time. An accepted link closes any older one from the same node id. A
// replica that presents no claim is treated as a stock Redis replica, and is never counted.
#pragma once

#include <optional>
#include <vector>

#include "common/result.h"
#include "replication/agent/link_claim.h"

namespace redoubt::agent {

// What a node with this assignment presents to its source. It is empty unless that is a member.
std::optional<LinkClaim> ClaimOf(const Assignment& assignment);

// Whether a node with this assignment accepts the link, or keeps it when its assignment changes.
//
// The claim must name this very process and its current epoch. So a replica never takes data from a
// master that has restarted, or from a stranger at the master's address, and a master never counts
// an acknowledgement that was meant for another epoch. A kStopped node accepts links too, so that
// the winner of a failover can catch up from it. An error's text is the reply to the replica.
Status CheckClaim(const Assignment& assignment, const LinkClaim& claim);

// A full sync replaces the replica's data, and may leave it with none for a while. If the master
// died just then, the sentinels could promote that replica in the belief that it has every write.
// So a master refuses a full sync to any node that it counts, whatever its incarnation, and asks
// its agent to drop that node from the in-sync set. The replica's next try then succeeds. The
// master has to decide this, since only it knows of an addition to the set that is under way.
class FullSyncRule {
 public:
  // An error's text is the reply to the replica.
  Status Admit(const Assignment& assignment, NodeId replica);
  // Forgets the replicas that are no longer counted.
  void OnAssignment(const Assignment& assignment);

  // The counted replicas that were refused, for DataReport::needs_full_sync.
  const std::vector<NodeId>& refused() const { return refused_; }

 private:
  std::vector<NodeId> refused_;
};

}  // namespace redoubt::agent
