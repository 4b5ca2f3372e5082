#include "sentinel/server/health.h"

#include <algorithm>
#include <filesystem>

#include "common/volatile_directory.h"

namespace redoubt {
namespace {

// What stands in the way first, then the group's problems and the ensemble's, which may be many.
std::string QuorumNotes(const Topology& topology, const GroupView& group, const Verdict& verdict) {
  constexpr size_t kMaxNotes = 6;
  std::vector<std::string> notes;
  const auto add = [&](std::string_view heading, const std::string& text) {
    const auto has_it = [&](const std::string& note) { return note.ends_with(text); };
    if (notes.size() < kMaxNotes && std::ranges::none_of(notes, has_it)) {
      notes.push_back(fmt::format("{}{}", heading, text));
    }
  };
  constexpr size_t kMaxObstacles = 3;
  size_t obstacles = 0;
  for (const Obstacle& each : verdict.to_failover) {
    const bool said =
        each.cause == Obstacle::Cause::kQuorum || each.cause == Obstacle::Cause::kIdClash;
    if (!said && ++obstacles <= kMaxObstacles) add("cannot fail over: ", each.text);
  }
  for (const Obstacle& each : verdict.to_writes) add("writes fail: ", each.text);
  for (const std::string& problem : group.problems) add("", problem);
  for (const std::string& problem : topology.problems) add("", problem);
  std::string text;
  for (const std::string& note : notes) text += fmt::format(" ({})", note);
  return text;
}

}  // namespace

// Redis says OK whatever state the master and the replicas are in, and readiness probes and scripts
// wait for that before they start or promote one. So the state of the nodes is only noted. What
// keeps the sentinels from doing their part, and would not pass by itself, is an error.
Result<std::string> CheckQuorum(const Topology& topology, const GroupView& group) {
  const Verdict verdict = Judge(topology, group);
  const auto has = [&](Obstacle::Cause cause) {
    return std::ranges::count(verdict.to_failover, cause, &Obstacle::cause) != 0;
  };
  const uint32_t usable = verdict.usable_sentinels;
  std::string causes;
  if (has(Obstacle::Cause::kQuorum) && usable < group.settings.quorum()) {
    causes += " Not enough available Sentinels to reach the specified quorum for this master.";
  }
  if (has(Obstacle::Cause::kQuorum) && usable <= topology.voters / 2) {
    causes += " Not enough available Sentinels to reach the majority and authorize a failover.";
  }
  if (has(Obstacle::Cause::kIdClash)) causes += " Two Sentinels have the same id.";
  if (has(Obstacle::Cause::kNoLeader)) causes += " The Sentinels have no leader.";
  if (has(Obstacle::Cause::kControlPort)) causes += " A node's control port cannot be used.";
  const std::string notes = QuorumNotes(topology, group, verdict);
  if (!causes.empty()) return Error("NOQUORUM {} usable Sentinels.{}{}", usable, causes, notes);
  return fmt::format("OK {} usable Sentinels. Quorum and failover authorization can be reached{}",
                     usable, notes);
}

std::string_view GroupState(const GroupView& group, const Verdict& verdict) {
  if (group.failing_over) return "failing-over";
  if (group.epoch == 0) return "starting";
  if (!verdict.serves_writes()) return "down";
  const bool replicas_follow = std::ranges::all_of(group.replicas, [](const NodeView& replica) {
    return !replica.down && !replica.not_promotable && !replica.data_port_dead &&
           !replica.restarted && (replica.stock ? replica.link_up : replica.in_sync);
  });
  return replicas_follow && verdict.could_fail_over() && group.problems.empty() ? "ok" : "degraded";
}

const std::string& VolatileDir() {
  static const std::string dir = [] {
    std::error_code ignored;
    const std::string here = std::filesystem::current_path(ignored);
    return IsVolatile(here) ? here : std::string();
  }();
  return dir;
}

}  // namespace redoubt
