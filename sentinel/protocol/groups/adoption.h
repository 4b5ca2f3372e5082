// How the leader adopts a group: it finds the group's first master, and gives the group its first
// epoch. Until then the group's epoch is 0, and the sentinels know only a configured address.
#pragma once

#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

// Returns the adopted group, or nothing if adoption must wait; `waiting_for` then says why. With
// `force` it waits neither for the nodes of an earlier ensemble nor for data that only other nodes
// have. `monitored_for` is how long this leader has been in charge of the group.
std::optional<v1::Group> Adopt(SentinelEndpoint& endpoint, const GroupMonitor& monitor, bool force,
                               Duration monitored_for, std::string& waiting_for);

// Begins a failover for a group whose in-sync set is not known. Any member may then have the latest
// data, so the failover ends only once every member has answered the fence.
v1::Group WithoutInSyncSet(v1::Group group, uint64_t epoch, bool force);

}  // namespace redoubt::sentinel
