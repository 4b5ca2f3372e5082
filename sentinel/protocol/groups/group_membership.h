// The leader's rules for which nodes are members of an adopted group, and at which addresses.
// Being a member does not make a node in sync: only the master can ask for that.
#pragma once

#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

// Returns the changed group if a node or a stock replica is to be added, a member is to be
// replaced, or a member's address or priority has changed.
std::optional<v1::Group> UpdateMembers(const SentinelEndpoint& endpoint,
                                       const GroupMonitor& monitor);

// Whether no other ensemble called that node before this one did. Two ensembles that were founded
// at the same time may both find an unbound node, and only the first caller may take it.
bool WasFirstCaller(const SentinelEndpoint& endpoint, const NodeHealth& health);

v1::Member MakeMember(uint64_t id, const NodeHealth& health);

}  // namespace redoubt::sentinel
