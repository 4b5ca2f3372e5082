#include "deploy/ctl/cluster_progress.h"

#include <fmt/format.h>

#include <algorithm>

#include "deploy/ctl/json.h"
#include "deploy/ctl/sentinel_client.h"
#include "proto/model/shard_map.h"

namespace redoubt::ctl {
namespace {

bool IsReached(const ClusterGoal& goal, const ClusterReport& cluster) {
  const auto is_shard = [&](const std::string& name) {
    return FindShard(cluster, name) != nullptr;
  };
  return std::ranges::all_of(goal.shards, is_shard) &&
         std::ranges::none_of(goal.former_shards, is_shard) &&
         std::ranges::all_of(goal.plan, [&](const auto& transfer) {
           const auto* target = FindShard(cluster, transfer.target());
           return target != nullptr && HoldsSlots(target->ranges(), transfer.slots());
         });
}

bool IsAtWork(const ClusterReport& cluster) {
  return !cluster.plan().empty() || std::ranges::any_of(cluster.shards(), [](const auto& shard) {
    return shard.leaving() || shard.stray_keys() != 0;
  });
}

void ShowProgress(Context& context, const ClusterReport& cluster, uint32_t planned,
                  std::string& shown) {
  std::string text = ProgressText(cluster, planned);
  if (planned == 0 || std::exchange(shown, text) == text) return;
  context.terminal.Print(context.json
                             ? fmt::format(R"({{"slots_planned":{},"slots_left":{},"cluster":{}}})",
                                           planned, SlotsIn(cluster.plan()), ToJson(cluster))
                             : context.terminal.Paint(text));
  context.terminal.Print("\n");
}

}  // namespace

const v1::TopologyReport::Shard* FindShard(const ClusterReport& cluster, std::string_view name) {
  const auto found = std::ranges::find(cluster.shards(), name, &v1::TopologyReport::Shard::name);
  return found == cluster.shards().end() ? nullptr : &*found;
}

Outcome AwaitCluster(Context& context, const ClusterGoal& goal) {
  ClusterReport cluster;
  uint32_t planned = SlotsIn(goal.plan);
  bool seen_plan = false;
  std::string shown;
  MonoTime at_work_at = MonoClock::now();
  Outcome watched = context.sentinel.WatchTopology([&](const v1::TopologyReport& report) {
    cluster = report.cluster();
    planned = std::max(planned, SlotsIn(cluster.plan()));
    seen_plan |= !cluster.plan().empty();
    const bool reached = IsReached(goal, cluster);
    // This sentinel may learn of a command a moment after it was accepted.
    if (seen_plan && cluster.plan().empty() && !reached && !IsAtWork(cluster)) return false;
    if (seen_plan || reached) ShowProgress(context, cluster, planned, shown);
    if (IsAtWork(cluster)) at_work_at = MonoClock::now();
    const bool settled = std::ranges::all_of(cluster.shards(), &v1::TopologyReport::Shard::settled);
    return IsAtWork(cluster) ||
           (!(reached && settled) && MonoClock::now() < at_work_at + context.sentinel.timeout());
  });
  if (!watched.ok()) {
    watched.error += ". The sentinels go on by themselves; see 'redoubtctl cluster wait'";
    return watched;
  }
  if (!IsReached(goal, cluster)) {
    return {ExitCode::kFailed, "the plan was cancelled before its end; see 'redoubtctl status'"};
  }
  for (const auto& shard : cluster.shards()) {
    if (shard.settled()) continue;
    return {ExitCode::kDegraded,
            fmt::format("that is done, but not every node of {} serves by the new map yet; see "
                        "'redoubtctl status'",
                        shard.name())};
  }
  context.terminal.Print(context.json
                             ? fmt::format("{{\"ok\":true,\"cluster\":{}}}\n", ToJson(cluster))
                             : ClusterText(cluster, context.terminal));
  return {};
}

}  // namespace redoubt::ctl
