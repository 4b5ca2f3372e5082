#pragma once

#include "proto/operator.pb.h"
#include "sentinel/protocol/topology.h"

namespace redoubt {

v1::TopologyReport MakeReport(const Topology& topology);

}  // namespace redoubt
