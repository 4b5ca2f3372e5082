// A cluster's shards, plan and progress, for people.
#pragma once

#include <string>

#include "deploy/ctl/terminal.h"
#include "proto/operator.pb.h"

namespace redoubt::ctl {

using ClusterReport = v1::TopologyReport::Cluster;
using PlanReport = google::protobuf::RepeatedPtrField<v1::TopologyReport::Transfer>;

uint32_t SlotsIn(const PlanReport& plan);

std::string ClusterText(const ClusterReport& cluster, const Terminal& terminal);
std::string PlanText(const PlanReport& plan, const Terminal& terminal);
// One line, without its end. `planned` is the number of slots that the plan began with.
std::string ProgressText(const ClusterReport& cluster, uint32_t planned);

}  // namespace redoubt::ctl
