#pragma once

#include "proto/operator.pb.h"
#include "sentinel/protocol/topology.h"

namespace redoubt {

// Whoever may run this command may see the report and the events.
inline constexpr std::string_view kLookPermission = "sentinel|masters";

v1::TopologyReport MakeReport(const Topology& topology);

}  // namespace redoubt
