#include "deploy/ctl/doctor/doctor.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "common/config_file.h"
#include "common/text.h"
#include "deploy/ctl/doctor/checks.h"
#include "deploy/ctl/json.h"
#include "deploy/ctl/terminal.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

struct Diagnosis {
  const Check& check;
  Findings findings;
};

std::vector<std::string_view> CheckNames() {
  std::vector<std::string_view> names;
  for (const Check& check : AllChecks()) names.push_back(check.name);
  return names;
}

std::string_view Severity(const Finding& finding) {
  return finding.critical ? "critical" : "warning";
}

std::string DiagnosesJson(const std::vector<Diagnosis>& diagnoses) {
  std::vector<std::string> items;
  for (const auto& [check, findings] : diagnoses) {
    for (const Finding& finding : findings) {
      std::vector<std::string> groups;
      std::ranges::transform(finding.groups, std::back_inserter(groups), JsonString);
      items.push_back(
          fmt::format(R"({{"check":"{}","severity":"{}","groups":[{}],"text":{},"remedy":{}}})",
                      check.name, Severity(finding), fmt::join(groups, ","),
                      JsonString(finding.text), JsonString(finding.remedy)));
    }
  }
  return fmt::format("{{\"ok\":{},\"findings\":[{}]}}\n", items.empty(), fmt::join(items, ","));
}

std::string Subject(const Finding& finding) {
  constexpr size_t kNamed = 3;
  const std::vector<std::string>& groups = finding.groups;
  if (groups.empty()) return {};
  if (groups.size() <= kNamed) return fmt::format("{}: ", fmt::join(groups, ", "));
  return fmt::format("{} and {} more groups: ", groups[0], groups.size() - 1);
}

std::string DiagnosesText(const std::vector<Diagnosis>& diagnoses, bool all_examined,
                          const Terminal& terminal) {
  constexpr size_t kIndent = 23;
  std::string text;
  const auto add = [&](std::string_view verdict, Style style, std::string_view name,
                       std::string_view words, Style words_style) {
    text += fmt::format("{}{:<13}{}\n", terminal.Paint(fmt::format("{:<10}", verdict), style), name,
                        terminal.Paragraph(words, kIndent, words_style));
  };
  size_t count = 0;
  for (const auto& [check, findings] : diagnoses) {
    if (findings.empty() && check.looks_inside_nodes && !all_examined) {
      add("unsure", Style::kDim, check.name, "not all nodes were examined", Style::kDim);
    } else if (findings.empty()) {
      add("ok", Style::kGood, check.name, check.promise, Style::kDim);
    }
    for (const Finding& finding : findings) {
      add(Severity(finding), finding.critical ? Style::kBad : Style::kWarning, check.name,
          Subject(finding) + finding.text, Style::kBold);
      add("", Style::kPlain, "  remedy:", finding.remedy, Style::kPlain);
    }
    count += findings.size();
  }
  if (count == 0) return text + "\nNothing was found that would spoil the next failover.\n";
  return text + fmt::format("\n{} finding{}.\n", count, count == 1 ? "" : "s");
}

class Doctor final : public Subcommand {
 public:
  Usage usage() override {
    return {"doctor",
            "Find what would spoil the next failover, and say how to mend it",
            {{"GROUP", "Only this group, and the sentinels", &group_},
             {"--sample", "For how many seconds to measure the writes (default 1)", &seconds_},
             {"--ignore", fmt::format("Checks to leave out: {}", fmt::join(CheckNames(), " ")),
              &ignored_}},
            "  redoubtctl doctor\n"
            "  redoubtctl doctor mymaster --node-password secret --sample 30\n"
            "  redoubtctl doctor --ignore hosts --json | jq -r '.findings[].remedy'\n"};
  }

  Outcome Run(Context& context) override {
    if (Outcome valid = Validate(); !valid.ok()) return valid;
    Survey survey;
    const Seconds sample(Ignores("backlog") ? 0 : seconds_);
    Outcome taken = TakeSurvey(context.sentinel, context.nodes, group_, sample, survey);
    if (!taken.ok()) return taken;
    if (survey.groups.empty()) return {ExitCode::kFailed, "no group is monitored"};

    std::vector<Diagnosis> diagnoses;
    ExitCode code = ExitCode::kOk;
    for (const Check& check : AllChecks()) {
      if (Ignores(check.name)) continue;
      diagnoses.push_back({check, check.Run(survey)});
      if (!diagnoses.back().findings.empty()) code = ExitCode::kDegraded;
    }
    const bool all_examined = std::ranges::all_of(survey.groups, [](const GroupFacts& group) {
      return std::ranges::all_of(group.nodes, &Status::ok, &NodeFacts::failure) &&
             std::ranges::any_of(group.nodes, &NodeFacts::examined);
    });
    context.terminal.Print(context.json ? DiagnosesJson(diagnoses)
                                        : DiagnosesText(diagnoses, all_examined, context.terminal));
    const bool led = std::ranges::all_of(survey.report.groups(), HasWorkingMaster);
    return {led || Ignores("master") ? code : ExitCode::kNoMaster};
  }

 private:
  bool Ignores(std::string_view name) const { return std::ranges::count(ignored_, name) != 0; }

  Outcome Validate() const {
    if (seconds_ < 1 || seconds_ > 3600) return {ExitCode::kUsage, "--sample is from 1 to 3600"};
    const std::vector<std::string_view> names = CheckNames();
    for (const std::string& name : ignored_) {
      if (std::ranges::count(names, name) != 0) continue;
      return {ExitCode::kUsage, fmt::format("there is no check {}; did you mean '{}'?", Quote(name),
                                            NearestName(name, names))};
    }
    return {};
  }

  std::string group_;
  int seconds_ = 1;
  std::vector<std::string> ignored_;
};

}  // namespace

void AddDoctor(Subcommands& all) { all.push_back(std::make_unique<Doctor>()); }

}  // namespace redoubt::ctl
