#include "proto/model/report_words.h"

#include <fmt/format.h>

#include <algorithm>

#include "proto/model/remedies.h"
#include "proto/model/shard_map.h"

namespace redoubt {
namespace {

std::string FormatAge(uint64_t ms) {
  const double seconds = static_cast<double>(ms) / 1000;
  if (seconds < 120) return fmt::format("{:.1f} s", seconds);
  if (seconds < 7200) return fmt::format("{:.0f} min", seconds / 60);
  return fmt::format("{:.0f} h", seconds / 3600);
}

// In bytes of UTF-8, or 0.
size_t ControlAtStart(std::string_view text) {
  const auto within = [&](std::string_view first, std::string_view last) {
    const std::string_view start = text.substr(0, first.size());
    return start.size() == first.size() && first <= start && start <= last;
  };
  if (static_cast<unsigned char>(text[0]) < ' ' || text[0] == 0x7f) return 1;
  if (within("\xc2\x80", "\xc2\x9f")) return 2;
  // U+202A to U+202E, and U+2066 to U+2069.
  return within("\xe2\x80\xaa", "\xe2\x80\xae") || within("\xe2\x81\xa6", "\xe2\x81\xa9") ? 3 : 0;
}

// A sentinel of release 0.1.0 names no obstacles, and its `can_fail_over` ignores the replicas.
std::vector<v1::TopologyReport::Obstacle> GuessObstacles(const v1::TopologyReport::Group& group) {
  std::vector<v1::TopologyReport::Obstacle> obstacles;
  const auto add = [&](const char* cause, const std::string& text, const char* remedy) {
    v1::TopologyReport::Obstacle& added = obstacles.emplace_back();
    added.set_cause(cause);
    added.set_text(text);
    added.set_remedy(remedy);
  };
  if (!group.can_fail_over()) {
    add("quorum", fmt::format("no quorum: too few usable sentinels ({})", group.usable_sentinels()),
        "Bring back the sentinels that are down or refused");
  }
  const auto eligible = [](const v1::TopologyReport::Node& node) {
    return node.in_sync() && !node.down() && node.priority() != 0;
  };
  if (group.epoch() != 0 && std::ranges::none_of(group.replicas(), eligible)) {
    add("replicas", "no replica is eligible: up, in sync, and allowed to be promoted",
        group.replicas().empty() ? remedy::kAddReplica
                                 : "Bring back a replica whose 'replica-priority' is not 0");
  }
  return obstacles;
}

}  // namespace

Condition NodeCondition(const v1::TopologyReport::Node& node, bool is_master) {
  if (!node.fault().empty()) return {node.fault(), Tone::kBad};
  if (node.down()) return {"down for " + FormatAge(node.last_reply_ms()), Tone::kBad};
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

std::vector<std::string> WhyNoWrites(const v1::TopologyReport::Group& group) {
  // A master that the sentinels have not adopted may well be serving on its own.
  const char* heading = group.state() == "starting" ? "no working master: " : "writes fail: ";
  std::vector<std::string> lines;
  for (const auto& obstacle : group.obstacles_to_writes())
    lines.push_back(heading + obstacle.text());
  return lines;
}

std::vector<v1::TopologyReport::Obstacle> WhyNoFailover(const v1::TopologyReport::Group& group) {
  if (!group.has_serves_writes()) return GuessObstacles(group);
  std::vector<v1::TopologyReport::Obstacle> obstacles;
  for (const auto& obstacle : group.obstacles_to_failover()) {
    const auto same = [&](const auto& other) { return other.text() == obstacle.text(); };
    if (std::ranges::none_of(group.obstacles_to_writes(), same)) obstacles.push_back(obstacle);
  }
  return obstacles;
}

std::vector<std::string> GroupProblems(const v1::TopologyReport::Group& group) {
  std::vector<std::string> problems;
  for (const auto& obstacle : WhyNoFailover(group)) {
    problems.push_back("cannot fail over: " + obstacle.text());
  }
  problems.insert(problems.end(), group.problems().begin(), group.problems().end());
  return problems;
}

std::vector<const v1::TopologyReport::Group*> WorstFirst(const v1::TopologyReport& report) {
  std::vector<const v1::TopologyReport::Group*> groups;
  for (const auto& group : report.groups()) groups.push_back(&group);
  std::ranges::stable_sort(groups, std::greater(), [](auto* group) { return GroupTone(*group); });
  return groups;
}

std::string MoveText(const v1::TopologyReport::Transfer& move) {
  return fmt::format("{} from {} to {} ({}, {} keys)", FormatSlots(move.slots()), move.source(),
                     move.target(), move.stage(), move.keys_copied());
}

std::string EventWords(const v1::Event& event) {
  if (event.meaning().empty()) return event.message();
  return event.group().empty() ? event.meaning() : event.group() + ": " + event.meaning();
}

std::string WithoutControls(std::string_view text) {
  std::string safe;
  while (!text.empty()) {
    const size_t control = ControlAtStart(text);
    safe += control != 0 ? '?' : text[0];
    text.remove_prefix(std::max<size_t>(control, 1));
  }
  return safe;
}

std::string FormatSize(uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  double scaled = static_cast<double>(bytes) / 1024;
  std::string_view units = "KMGTPE";
  for (; scaled >= 1024; scaled /= 1024) units.remove_prefix(1);
  return fmt::format("{:.1f} {}B", scaled, units[0]);
}

}  // namespace redoubt
