#include "deploy/ctl/group_choice.h"

#include <algorithm>

#include "common/text.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

std::string GroupNames(const Report& report) {
  std::string names;
  for (const Report::Group& group : report.groups()) names += " " + group.name();
  return names;
}

}  // namespace

const Report::Group* FindGroup(const Report& report, const std::string& name) {
  const auto found = std::ranges::find(report.groups(), name, &Report::Group::name);
  return found == report.groups().end() ? nullptr : &*found;
}

Outcome NarrowTo(const std::string& name, Report& report) {
  if (name.empty()) return {};
  const Report::Group* found = FindGroup(report, name);
  if (found == nullptr) {
    return {ExitCode::kFailed,
            fmt::format("there is no group {}{}{}", Quote(name),
                        report.groups().empty() ? "" : ", only:", GroupNames(report))};
  }
  Report::Group kept = *found;
  report.clear_groups();
  *report.add_groups() = std::move(kept);
  return {};
}

Outcome ChooseGroup(SentinelClient& sentinel, const std::string& name, Report::Group& chosen) {
  Report report;
  if (Outcome asked = sentinel.GetTopology(report); !asked.ok()) return asked;
  if (report.groups().empty()) return {ExitCode::kFailed, "no group is monitored"};
  if (Outcome narrowed = NarrowTo(name, report); !narrowed.ok()) return narrowed;
  if (report.groups_size() > 1) {
    return {ExitCode::kUsage, "name one of the groups:" + GroupNames(report)};
  }
  chosen = report.groups(0);
  return {};
}

}  // namespace redoubt::ctl
