#include "deploy/ctl/admin_commands.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "common/config_file.h"
#include "common/text.h"
#include "deploy/ctl/event_text.h"
#include "deploy/ctl/group_choice.h"
#include "deploy/ctl/json.h"
#include "deploy/ctl/sentinel_client.h"
#include "deploy/ctl/terminal.h"
#include "proto/model/parsing.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

class Failover final : public Subcommand {
 public:
  Usage usage() override {
    return {"failover",
            "Hand the master's role to a replica without losing a write, and wait for it",
            {{"GROUP", "Needed if there are several", &group_},
             {"--to", "The id or HOST:PORT of the new master (default: the best)", &target_},
             {"--force", "Go ahead without an in-sync node, which may lose data", &force_}},
            "  redoubtctl failover\n"
            "  redoubtctl failover mymaster --to 10.0.0.2:6379\n"};
  }

  Outcome Run(Context& context) override {
    Report::Group before;
    if (Outcome chosen = ChooseGroup(context.sentinel, group_, before); !chosen.ok()) return chosen;
    v1::Command command;
    command.set_group(before.name());
    command.mutable_failover()->set_target(target_);
    command.mutable_failover()->set_force(force_);
    if (Outcome begun = context.sentinel.Execute(command); !begun.ok()) return begun;
    Report latest;
    if (Outcome waited = AwaitSuccessor(context.sentinel, before, latest); !waited.ok())
      return waited;
    const Report::Group& after = *FindGroup(latest, before.name());
    const std::string& from = before.master().address();
    const std::string& to = after.master().address();
    Terminal& terminal = context.terminal;
    std::vector<std::string> steps;
    for (const v1::Event& step : LastSteps(context.sentinel, latest, after)) {
      steps.push_back(context.json ? ToJson(step) : EventText(step, terminal));
    }
    if (context.json) {
      terminal.Print(
          fmt::format(R"({{"ok":true,"group":{},"epoch":{},"from":{},"to":{},"steps":[{}]}})"
                      "\n",
                      JsonString(after.name()), after.epoch(), JsonString(from), JsonString(to),
                      fmt::join(steps, ",")));
      return {};
    }
    const std::string summary = fmt::format("{}: the master is now {} (was {}), in epoch {}",
                                            after.name(), to, from, after.epoch());
    terminal.Print(fmt::format("{}{}\n", fmt::join(steps, ""), terminal.Paint(summary)));
    return {};
  }

 private:
  static Outcome AwaitSuccessor(SentinelClient& sentinel, const Report::Group& before,
                                Report& latest) {
    const MonoTime deadline = MonoClock::now() + sentinel.timeout();
    bool serving = false;
    std::string waiting_for;
    Outcome watched = sentinel.WatchTopology([&](const Report& report) {
      latest = report;
      if (const Report::Group* group = FindGroup(report, before.name())) {
        // A forced failover finishes the one that was stuck, in the same epoch.
        serving = (group->epoch() > before.epoch() || before.state() == "failing-over") &&
                  HasWorkingMaster(*group);
        waiting_for = group->waiting_for();
      }
      return !serving && MonoClock::now() < deadline;
    });
    if (serving || !watched.ok()) return watched;
    return {ExitCode::kFailed,
            fmt::format("the failover has not finished in {} s: {}", ToSeconds(sentinel.timeout()),
                        waiting_for.empty() ? "see 'redoubtctl events'" : waiting_for)};
  }

  // From the group's epoch on. The leader sees the most of them, if it can be asked.
  static std::vector<v1::Event> LastSteps(SentinelClient asked, const Report& report,
                                          const Report::Group& group) {
    const auto leader = std::ranges::find(report.sentinels(), true, &Report::Sentinel::leader);
    if (leader != report.sentinels().end() && !leader->self()) {
      // It may hear of the new master a moment after the others.
      SentinelClient leading = asked.Only(*leader);
      Report seen;
      Report::Group earlier;
      earlier.set_name(group.name());
      earlier.set_epoch(group.epoch() - 1);
      if (AwaitSuccessor(leading, earlier, seen).ok()) asked = leading;
    }
    v1::EventsRequest request;
    request.set_group(group.name());
    std::vector<v1::Event> steps;
    bool begun = false;
    static_cast<void>(asked.GetEvents(request, [&](const v1::Event& event) {
      if (event.channel() == "+new-epoch") begun = event.message() == std::to_string(group.epoch());
      if (begun && event.has_step_ms()) steps.push_back(event);
    }));
    return steps;
  }

  std::string group_;
  std::string target_;
  bool force_ = false;
};

class Set final : public Subcommand {
 public:
  Usage usage() override {
    std::string names;
    for (const std::string_view name : SettingNames()) names += fmt::format(" {}", name);
    return {"set",
            "Change a group's settings, on every sentinel",
            {{"GROUP", "The group", &group_, /*required=*/true},
             {"SETTINGS", "NAME VALUE, once or more. Names:" + names, &words_, /*required=*/true}},
            "  redoubtctl set mymaster durability sync\n"
            "  redoubtctl set mymaster quorum 2 down-after-milliseconds 1000\n"};
  }

  Outcome Run(Context& context) override {
    if (words_.size() % 2 != 0)
      return {ExitCode::kUsage, "expected GROUP NAME VALUE [NAME VALUE]..."};
    v1::Command command;
    std::string names;
    for (size_t i = 0; i < words_.size(); i += 2) {
      const std::string name = ToLower(words_[i]);
      if (!IsSettingName(name)) {
        return {ExitCode::kUsage, fmt::format("there is no setting {}; did you mean '{}'?",
                                              Quote(name), NearestName(name, SettingNames()))};
      }
      const Status parsed = ParseSetting(name, words_[i + 1], *command.mutable_set());
      if (!parsed.ok()) return {ExitCode::kUsage, fmt::format("{}: {}", name, parsed.message())};
      names += (i == 0 ? "" : ", ") + name;
    }
    Report::Group group;
    if (Outcome chosen = ChooseGroup(context.sentinel, group_, group); !chosen.ok()) return chosen;
    command.set_group(group.name());
    return ExecuteAndSay(context, command, fmt::format("{}: set {}", group.name(), names));
  }

 private:
  std::string group_;
  std::vector<std::string> words_;
};

class Forget final : public Subcommand {
 public:
  Usage usage() override {
    return {"forget",
            "Remove a node or a sentinel that is gone for good",
            {{"WHO", "Its id or HOST:PORT, as `status` shows them", &who_, /*required=*/true}},
            "  redoubtctl forget 10.0.0.3:6379\n"
            "  redoubtctl forget 10.0.0.3:26379\n"};
  }

  Outcome Run(Context& context) override {
    Report report;
    if (Outcome asked = context.sentinel.GetTopology(report); !asked.ok()) return asked;
    const auto is_meant = [&](const auto& one) {
      return one.id() == who_ || one.address() == who_;
    };
    v1::Command command;
    command.mutable_forget()->set_who(who_);
    for (const Report::Group& group : report.groups()) {
      if (is_meant(group.master()) || std::ranges::any_of(group.replicas(), is_meant)) {
        command.set_group(group.name());
      }
    }
    if (who_.empty() ||
        (command.group().empty() && std::ranges::none_of(report.sentinels(), is_meant))) {
      return {
          ExitCode::kFailed,
          fmt::format("no node or sentinel is called {}; see 'redoubtctl status'", Quote(who_))};
    }
    return ExecuteAndSay(context, command, "Forgot " + who_);
  }

 private:
  std::string who_;
};

class Refound final : public Subcommand {
 public:
  Usage usage() override {
    return {"refound",
            "Start the sentinels' ensemble afresh, after most of them lost their state for good",
            {},
            "  redoubtctl --sentinel 10.0.0.1:26379 refound\n"};
  }

  Outcome Run(Context& context) override {
    v1::Command command;
    command.mutable_refound();
    return ExecuteAndSay(context, command,
                         "Founded a new ensemble. It adopts each group once all its nodes answer.");
  }
};

}  // namespace

Outcome ExecuteAndSay(Context& context, const v1::Command& command, const std::string& done) {
  Outcome outcome = context.sentinel.Execute(command);
  if (outcome.ok()) {
    context.terminal.Print(context.json ? "{\"ok\":true}\n" : context.terminal.Paint(done) + "\n");
  }
  return outcome;
}

void AddAdminCommands(Subcommands& all) {
  all.push_back(std::make_unique<Failover>());
  all.push_back(std::make_unique<Set>());
  all.push_back(std::make_unique<Forget>());
  all.push_back(std::make_unique<Refound>());
}

}  // namespace redoubt::ctl
