// Changes to the record's cluster. The errors are fit for an operator; one that begins with
// TRYAGAIN may go away by itself.
#pragma once

#include "sentinel/protocol/groups/groups.h"

namespace redoubt::sentinel {

// Every change of the map goes to every node, whole.
inline constexpr int kMaxShards = 256;

// Creating a cluster, resharding it, and cancelling that.
Status EditCluster(const v1::Command& command, const Groups& groups, v1::Record& record);

// Every record passes through here before it is proposed, so that the shard map changes in the same
// commit as the groups do. This lists the groups' nodes in the map, undoes the moves whose masters
// were deposed, and stamps the map. `generation_seen` is the generation of a later map than the
// record's, if a node has one.
void ReconcileCluster(const v1::Record& committed, uint64_t generation_seen, v1::Record& next);

}  // namespace redoubt::sentinel
