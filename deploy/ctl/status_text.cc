#include "deploy/ctl/status_text.h"

#include <fmt/core.h>

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

Row Heading(std::initializer_list<const char*> titles) {
  Row row;
  for (const char* title : titles) row.push_back({title, Style::kDim});
  return row;
}

std::string Size(uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  const double kilobytes = static_cast<double>(bytes) / 1024;
  if (kilobytes < 1024) return fmt::format("{:.1f} KB", kilobytes);
  return fmt::format("{:.1f} MB", kilobytes / 1024);
}

Cell NodeState(const Report::Node& node, bool master) {
  if (node.down()) {
    return {fmt::format("down for {:.1f} s", static_cast<double>(node.last_reply_ms()) / 1000),
            Style::kBad};
  }
  if (!master && !node.link_up()) return {"no link", Style::kWarning};
  if (node.stock()) return {"stock Redis"};
  if (node.id().empty()) return {"no answer yet", Style::kWarning};
  if (master) return {"up", Style::kGood};
  return node.in_sync() ? Cell{"in sync", Style::kGood} : Cell{"catching up", Style::kWarning};
}

Row NodeRow(const Report::Node& node, bool master) {
  return {master ? Cell{"master", Style::kBold} : Cell{"replica"},
          {node.address()},
          NodeState(node, master),
          {std::to_string(node.offset())},
          {master ? "" : Size(node.lag_bytes())},
          {std::to_string(node.priority())},
          {node.id(), Style::kDim}};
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
  const Style style = group.state() == "ok"     ? Style::kGood
                      : group.state() == "down" ? Style::kBad
                                                : Style::kWarning;
  std::string text = fmt::format(
      "{}: {}  (epoch {}, {}, quorum {}, down after {} ms)\n",
      terminal.Paint(group.name(), Style::kBold), terminal.Paint(group.state(), style),
      group.epoch(), terminal.Paint(group.durability()), group.quorum(), group.down_after_ms());
  std::vector<Row> rows{Heading({"ROLE", "ADDRESS", "STATE", "OFFSET", "LAG", "PRIORITY", "ID"}),
                        NodeRow(group.master(), true)};
  for (const Report::Node& replica : group.replicas()) rows.push_back(NodeRow(replica, false));
  text += terminal.Table(rows);
  if (!group.waiting_for().empty()) {
    text += fmt::format("  {}\n", terminal.Paint("waiting: " + group.waiting_for(), Style::kBad));
  }
  std::vector<std::string> problems(group.problems().begin(), group.problems().end());
  if (!group.can_fail_over()) {
    problems.push_back(
        fmt::format("too few usable sentinels ({}) for a failover", group.usable_sentinels()));
  }
  if (group.replicas().empty() && group.epoch() != 0) problems.emplace_back("it has no replica");
  return text + Problems(problems, terminal) + "\n";
}

std::string SentinelsText(const Report& report, const Terminal& terminal) {
  std::vector<Row> rows{Heading({"ROLE", "ADDRESS", "STATE", "ID"})};
  int up = 0;
  bool has_leader = false;
  for (const Report::Sentinel& sentinel : report.sentinels()) {
    up += sentinel.down() ? 0 : 1;
    has_leader |= sentinel.leader();
    rows.push_back({sentinel.leader() ? Cell{"leader", Style::kBold}
                                      : Cell{sentinel.voter() ? "voter" : "joining"},
                    {sentinel.address()},
                    sentinel.down() ? Cell{"down", Style::kBad} : Cell{"up", Style::kGood},
                    {sentinel.id(), Style::kDim},
                    {sentinel.self() ? "(answering)" : "", Style::kDim}});
  }
  return fmt::format("{}: {} of {} up{}  (term {})\n{}{}",
                     terminal.Paint("sentinels", Style::kBold), up, report.sentinels_size(),
                     has_leader ? "" : terminal.Paint(", no leader", Style::kBad), report.term(),
                     terminal.Table(rows), Problems(report.problems(), terminal));
}

}  // namespace

std::string StatusText(const Report& report, const Terminal& terminal) {
  std::string text = report.groups().empty() ? "No group is monitored.\n\n" : "";
  for (const Report::Group& group : report.groups()) text += GroupText(group, terminal);
  return text + SentinelsText(report, terminal);
}

}  // namespace redoubt::ctl
