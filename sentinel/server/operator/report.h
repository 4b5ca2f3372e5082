#pragma once

#include "proto/operator.pb.h"
#include "sentinel/protocol/topology.h"

namespace redoubt {

// A user who may run this command may also see the report and the events.
inline constexpr std::string_view kLookPermission = "sentinel|masters";

v1::TopologyReport MakeReport(const Topology& topology);

}  // namespace redoubt
