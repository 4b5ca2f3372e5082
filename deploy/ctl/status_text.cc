#include "deploy/ctl/status_text.h"

#include <fmt/format.h>

#include <algorithm>

#include "deploy/ctl/cluster_text.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

Style StyleOf(Tone tone) {
  constexpr Style kStyles[] = {Style::kGood, Style::kPlain, Style::kWarning, Style::kBad};
  return kStyles[static_cast<int>(tone)];
}

Row NodeRow(const Report::Node& node, bool master) {
  const Condition condition = NodeCondition(node, master);
  return {master ? Cell{"master", Style::kBold} : Cell{"replica"},
          {node.address()},
          {condition.text, StyleOf(condition.tone)},
          {std::to_string(node.offset())},
          {master || node.down() ? "" : FormatSize(node.lag_bytes())},
          {std::to_string(node.priority())},
          {node.id(), Style::kDim},
          {node.zone()}};
}

// The heading is left out where nobody has a zone, and the column then takes no room.
template <typename Servers>
const char* ZoneHeading(const Servers& servers, bool others_have_one = false) {
  const auto has_zone = [](const auto& server) { return !server.zone().empty(); };
  return others_have_one || std::ranges::any_of(servers, has_zone) ? "ZONE" : "";
}

template <typename Strings>
std::string Problems(const Strings& problems, const Terminal& terminal) {
  std::string text;
  for (const std::string& problem : problems) {
    text += fmt::format("  {}\n", terminal.Paint("problem: " + problem, Style::kWarning));
  }
  return text;
}

std::string GroupText(const Report::Group& group, const Terminal& terminal) {
  const Style style = StyleOf(GroupTone(group));
  std::string text = fmt::format(
      "{}: {}  (epoch {}, {}, quorum {}, down after {} ms)\n",
      terminal.Paint(group.name(), Style::kBold), terminal.Paint(group.state(), style),
      group.epoch(), terminal.Paint(group.durability()), group.quorum(), group.down_after_ms());
  const char* zone = ZoneHeading(group.replicas(), !group.master().zone().empty());
  std::vector<Row> rows{
      Heading({"ROLE", "ADDRESS", "STATE", "OFFSET", "LAG", "PRIORITY", "ID", zone}),
      NodeRow(group.master(), true)};
  for (const Report::Node& replica : group.replicas()) rows.push_back(NodeRow(replica, false));
  text += terminal.Table(rows);
  for (const std::string& line : WhyNoWrites(group)) {
    text += fmt::format("  {}\n", terminal.Paint(line, Style::kBad));
  }
  if (!group.waiting_for().empty()) {
    text += fmt::format("  {}\n", terminal.Paint("waiting: " + group.waiting_for(), Style::kBad));
  }
  return text + Problems(GroupProblems(group), terminal) + "\n";
}

std::string SentinelsText(const Report& report, const Terminal& terminal) {
  const char* zone = ZoneHeading(report.sentinels());
  std::vector<Row> rows{Heading({"ROLE", "ADDRESS", "STATE", "ID", zone})};
  int up = 0;
  bool has_leader = false;
  for (const Report::Sentinel& sentinel : report.sentinels()) {
    up += sentinel.down() ? 0 : 1;
    has_leader |= sentinel.leader();
    rows.push_back(
        {{std::string(SentinelRole(sentinel)), sentinel.leader() ? Style::kBold : Style::kPlain},
         {sentinel.address()},
         sentinel.down() ? Cell{"down", Style::kBad} : Cell{"up", Style::kGood},
         {sentinel.id(), Style::kDim},
         {sentinel.zone()}});
    if (*zone == '\0') rows.back().pop_back();
    rows.back().push_back({sentinel.self() ? "(answering)" : "", Style::kDim});
  }
  return fmt::format("{}: {} of {} up{}  (term {})\n{}{}",
                     terminal.Paint("sentinels", Style::kBold), up, report.sentinels_size(),
                     has_leader ? "" : terminal.Paint(", no leader", Style::kBad), report.term(),
                     terminal.Table(rows), Problems(report.problems(), terminal));
}

std::string ProxiesText(const Report& report, const Terminal& terminal) {
  if (report.proxies().empty()) return {};
  std::vector<Row> rows{Heading({"GROUP", "ADDRESS", "VERSION"})};
  for (const Report::Proxy& proxy : report.proxies())
    rows.push_back({{proxy.group()}, {proxy.address()}, {proxy.version(), Style::kDim}});
  return fmt::format("{}: {}\n{}\n", terminal.Paint("proxies", Style::kBold), report.proxies_size(),
                     terminal.Table(rows));
}

}  // namespace

std::string StatusText(const Report& report, const Terminal& terminal) {
  std::string text = report.groups().empty() ? "No group is monitored.\n\n" : "";
  for (const Report::Group& group : report.groups()) text += GroupText(group, terminal);
  if (report.has_cluster()) text += ClusterText(report.cluster(), terminal) + "\n";
  return text + ProxiesText(report, terminal) + SentinelsText(report, terminal);
}

}  // namespace redoubt::ctl
