#include "proto/report_words.h"

#include <fmt/core.h>

#include <algorithm>

namespace redoubt {

Condition NodeCondition(const v1::TopologyReport::Node& node, bool is_master) {
  if (node.down()) {
    return {fmt::format("down for {:.1f} s", static_cast<double>(node.last_reply_ms()) / 1000),
            Tone::kBad};
  }
  if (!is_master && !node.link_up()) return {"no link", Tone::kWarning};
  if (node.stock()) return {"stock Redis", Tone::kNeutral};
  if (node.id().empty()) return {"no answer yet", Tone::kWarning};
  if (is_master) return {"up", Tone::kGood};
  return node.in_sync() ? Condition{"in sync", Tone::kGood}
                        : Condition{"catching up", Tone::kWarning};
}

Tone GroupTone(const v1::TopologyReport::Group& group) {
  if (group.state() == "ok") return Tone::kGood;
  return group.state() == "degraded" || group.state() == "starting" ? Tone::kWarning : Tone::kBad;
}

std::vector<std::string> GroupProblems(const v1::TopologyReport::Group& group) {
  std::vector<std::string> problems(group.problems().begin(), group.problems().end());
  if (!group.can_fail_over()) {
    problems.push_back(
        fmt::format("too few usable sentinels ({}) for a failover", group.usable_sentinels()));
  }
  if (group.replicas().empty() && group.epoch() != 0) problems.emplace_back("it has no replica");
  const auto never_leads = [](const auto& node) { return node.stock() || node.priority() == 0; };
  if (!group.replicas().empty() && std::ranges::all_of(group.replicas(), never_leads)) {
    problems.emplace_back("none of its replicas may be promoted");
  }
  return problems;
}

std::vector<const v1::TopologyReport::Group*> WorstFirst(const v1::TopologyReport& report) {
  std::vector<const v1::TopologyReport::Group*> groups;
  for (const auto& group : report.groups()) groups.push_back(&group);
  std::ranges::stable_sort(groups, std::greater(), [](auto* group) { return GroupTone(*group); });
  return groups;
}

std::string FormatSize(uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  double scaled = static_cast<double>(bytes) / 1024;
  std::string_view units = "KMGTPE";
  for (; scaled >= 1024; scaled /= 1024) units.remove_prefix(1);
  return fmt::format("{:.1f} {}B", scaled, units[0]);
}

}  // namespace redoubt
