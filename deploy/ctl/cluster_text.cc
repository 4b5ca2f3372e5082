#include "deploy/ctl/cluster_text.h"

#include <fmt/format.h>

#include "proto/model/report_words.h"
#include "proto/model/shard_map.h"

namespace redoubt::ctl {
namespace {

constexpr int kRangesShown = 6;

std::string RangesText(const SlotRanges& ranges) {
  std::string text;
  for (int i = 0; i < std::min(ranges.size(), kRangesShown); ++i) {
    text += (i == 0 ? "" : " ") + FormatSlots(ranges[i]);
  }
  if (ranges.size() > kRangesShown)
    text += fmt::format(" and {} more", ranges.size() - kRangesShown);
  return text;
}

}  // namespace

uint32_t SlotsIn(const PlanReport& plan) {
  uint32_t count = 0;
  for (const auto& transfer : plan) count += CountSlots(transfer.slots());
  return count;
}

std::string ClusterText(const ClusterReport& cluster, const Terminal& terminal) {
  std::vector<Row> rows{Heading({"SHARD", "SLOTS", "KEYS", "RANGES"})};
  uint64_t keys = 0;
  for (const auto& shard : cluster.shards()) {
    keys += shard.keys();
    std::string note = shard.leaving() ? "leaving " : "";
    if (shard.stray_keys() != 0) note += fmt::format("deleting {} keys", shard.stray_keys());
    rows.push_back({{shard.name(), Style::kBold},
                    {std::to_string(shard.slots())},
                    {std::to_string(shard.keys())},
                    {RangesText(shard.ranges())},
                    {note, Style::kWarning}});
  }
  std::string text = fmt::format("{}: {} shard{}, {} keys  (generation {})\n{}",
                                 terminal.Paint("cluster", Style::kBold), cluster.shards_size(),
                                 cluster.shards_size() == 1 ? "" : "s", keys, cluster.generation(),
                                 terminal.Table(rows));
  if (!cluster.plan().empty())
    text += fmt::format("  to move: {} slots\n", SlotsIn(cluster.plan()));
  for (const auto& move : cluster.moves()) {
    text += fmt::format("  moving: {}\n", terminal.Paint(MoveText(move)));
  }
  if (!cluster.waiting_for().empty()) {
    text += fmt::format("  {}\n", terminal.Paint("waiting: " + cluster.waiting_for(), Style::kBad));
  }
  return text;
}

std::string PlanText(const PlanReport& plan, const Terminal& terminal) {
  if (plan.empty()) return "Plan: no slot needs to move\n";
  std::vector<Row> rows{Heading({"RANGE", "SLOTS", "FROM", "TO"})};
  for (const auto& transfer : plan) {
    rows.push_back({{FormatSlots(transfer.slots())},
                    {std::to_string(CountSlots(transfer.slots()))},
                    {transfer.source()},
                    {transfer.target()}});
  }
  return fmt::format("Plan: move {} slots\n{}", SlotsIn(plan), terminal.Table(rows));
}

std::string ProgressText(const ClusterReport& cluster, uint32_t planned) {
  const uint32_t left = std::min(SlotsIn(cluster.plan()), planned);
  std::string text = fmt::format("{} of {} slots moved", planned - left, planned);
  for (const auto& move : cluster.moves()) text += "; " + MoveText(move);
  if (!cluster.waiting_for().empty()) text += "; waiting for " + cluster.waiting_for();
  return text;
}

}  // namespace redoubt::ctl
