// Operators' commands as changes to the record. The errors are fit for a RESP client.
#pragma once

#include "common/result.h"
#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

using Monitors = google::protobuf::RepeatedPtrField<v1::Monitor>;

inline constexpr ErrorText kNoSuchMaster{"ERR No such master with that name"};
inline constexpr ErrorText kDuplicatedMaster{"ERR Duplicate master name."};

// MONITOR, REMOVE and SET. Monitoring a group again at the same address changes nothing, since
// tools written for Redis Sentinel tell every sentinel in turn.
Status EditMonitors(const v1::Command& command, Monitors& monitors);

// Applies RESET or `forget`. `monitor` is null if the command names no group.
Status Prune(const v1::Command& command, const SentinelEndpoint& endpoint, const Peers& peers,
             const GroupMonitor* monitor, v1::Record& record);

}  // namespace redoubt::sentinel
