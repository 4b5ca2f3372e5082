// The rule by which a group that was scaled down forgets the nodes that it no longer has.
//
// A member is surplus if it has been silent for a while and is outside the in-sync set, while as
// many nodes as `expected-nodes` names are in that set and answer. Such a member holds no write
// that the set lacks, and no lease depends on it, so no promise does either. The change is the one
// that an operator's `forget` makes, and a node that returns after all joins again.
//
// A group that merely has a node down never reaches the count, so it keeps reporting that node.
#pragma once

#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

// Returns the group without one surplus member, if it has one.
std::optional<v1::Group> ForgetSurplusMember(SentinelEndpoint& endpoint,
                                             const GroupMonitor& monitor);

}  // namespace redoubt::sentinel
