#include "sentinel/server/health.h"

#include <algorithm>

namespace redoubt {

Result<std::string> CheckQuorum(const Topology& topology, const GroupView& group) {
  const uint32_t usable = group.usable_sentinels;
  std::string causes;
  if (usable < group.settings.quorum()) {
    causes += " Not enough available Sentinels to reach the specified quorum for this master.";
  }
  if (usable <= topology.voters / 2) {
    causes += " Not enough available Sentinels to reach the majority and authorize a failover.";
  }
  if (topology.id_clash) causes += " Two Sentinels have the same id.";
  // The group's own first, and then a few of the ensemble's, which may be many.
  constexpr size_t kMaxProblemsShown = 4;
  std::vector<std::string> shown = group.problems;
  for (const std::string& problem : topology.problems) {
    if (shown.size() < kMaxProblemsShown && std::ranges::count(shown, problem) == 0)
      shown.push_back(problem);
  }
  std::string problems;
  for (const std::string& problem : shown) problems += fmt::format(" ({})", problem);
  if (!causes.empty()) return Error("NOQUORUM {} usable Sentinels.{}{}", usable, causes, problems);
  return fmt::format("OK {} usable Sentinels. Quorum and failover authorization can be reached{}",
                     usable, problems);
}

std::string_view GroupState(const Topology& topology, const GroupView& group) {
  if (group.failing_over) return "failing-over";
  if (group.epoch == 0) return "starting";
  if (group.master.down || !group.waiting_for.empty()) return "down";
  const bool replicas_follow = std::ranges::all_of(group.replicas, [](const NodeView& replica) {
    return !replica.down && (replica.stock ? replica.link_up : replica.in_sync);
  });
  const bool has_successor = std::ranges::any_of(group.replicas, [](const NodeView& replica) {
    return replica.in_sync && replica.priority != 0;
  });
  const bool sound = group.problems.empty() && CheckQuorum(topology, group).ok();
  return replicas_follow && has_successor && sound ? "ok" : "degraded";
}

}  // namespace redoubt
