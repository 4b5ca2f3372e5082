#pragma once

#include "deploy/ctl/cluster_text.h"
#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

// Null if that group is no shard.
const v1::TopologyReport::Shard* FindShard(const ClusterReport& cluster, std::string_view name);

// What a command has asked of the cluster.
struct ClusterGoal {
  std::vector<std::string> shards;
  std::vector<std::string> former_shards;
  PlanReport plan;
};

// Shows the progress until the sentinels have nothing left to do, and then the cluster. Moves may
// take any time; the rest is given the timeout.
Outcome AwaitCluster(Context& context, const ClusterGoal& goal);

}  // namespace redoubt::ctl
