// The leader's rules for who belongs to a group. Each returns the changed group, if a change is
// due.
#pragma once

#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

// For a group that is not adopted yet. If it must wait, `waiting_for` says why. `force` goes ahead
// without the nodes of an earlier ensemble, and without data that only other nodes have.
// `watched`: how long this leader has had the group.
std::optional<v1::Group> Adopt(SentinelEndpoint& endpoint, const GroupMonitor& watch, bool force,
                               Duration watched, std::string& waiting_for);

// For a group whose in-sync set is not known: a failover that ends once every member is fenced.
v1::Group WithoutInSyncSet(v1::Group group, uint64_t epoch, bool force);

// New members and stock replicas, replacements, and new addresses and priorities.
std::optional<v1::Group> UpdateMembers(const SentinelEndpoint& endpoint, const GroupMonitor& watch);

}  // namespace redoubt::sentinel
