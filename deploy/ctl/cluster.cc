#include "deploy/ctl/cluster.h"

#include <algorithm>
#include <thread>

#include "common/numbers.h"
#include "common/text.h"
#include "deploy/ctl/admin_commands.h"
#include "deploy/ctl/cluster_progress.h"
#include "deploy/ctl/group_choice.h"
#include "deploy/ctl/json.h"
#include "deploy/ctl/sentinel_client.h"
#include "proto/model/parsing.h"
#include "proto/model/shard_map.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

// Repeats `attempt` while the sentinels or the groups are only not ready yet.
Outcome RetryUntilReady(const Context& context, const std::function<Outcome()>& attempt) {
  constexpr std::string_view kTryAgain = "TRYAGAIN ";
  const MonoTime deadline = MonoClock::now() + context.sentinel.timeout();
  while (true) {
    Outcome outcome = attempt();
    const bool early = outcome.error.starts_with(kTryAgain);
    if (early) outcome.error.erase(0, kTryAgain.size());
    const bool leaderless = outcome.error.starts_with("NOQUORUM The sentinels have no leader");
    if (!(early || leaderless) || MonoClock::now() >= deadline) return outcome;
    std::this_thread::sleep_for(Millis(100));
  }
}

Outcome GetCluster(Context& context, Report& report) {
  if (Outcome asked = context.sentinel.GetTopology(report); !asked.ok()) return asked;
  if (report.has_cluster()) return {};
  return {ExitCode::kFailed, "there is no cluster; see 'redoubtctl cluster create --help'"};
}

Outcome CheckShard(const ClusterReport& cluster, const std::string& name) {
  if (FindShard(cluster, name) != nullptr) return {};
  std::string names;
  for (const Report::Shard& shard : cluster.shards()) names += " " + shard.name();
  return {ExitCode::kFailed, fmt::format("there is no shard {}, only:{}", Quote(name), names)};
}

// Groups that are to become shards, each given as NAME or NAME=HOST:PORT.
class Newcomers {
 public:
  std::vector<Parameter> parameters() {
    return {{"GROUPS", "NAME of a monitored group, or NAME=HOST:PORT to monitor that master first",
             &words_, /*required=*/true},
            {"--auth-user", "For NAME=HOST:PORT, as `sentinel auth-user`", &user_},
            {"--auth-pass", "For NAME=HOST:PORT, as `sentinel auth-pass`", &password_}};
  }

  Outcome Parse(const Report& report) {
    for (const std::string& word : words_) {
      const size_t equals = FindGroup(report, word) ? std::string::npos : word.rfind('=');
      const std::string name = word.substr(0, equals);
      if (std::ranges::count(names_, name) != 0) {
        return {ExitCode::kUsage, fmt::format("{} is named twice", Quote(name))};
      }
      names_.push_back(name);
      if (FindGroup(report, name) != nullptr) continue;
      if (equals == std::string::npos) {
        return {ExitCode::kFailed,
                fmt::format("no group {} is monitored; give it as NAME=HOST:PORT", Quote(name))};
      }
      const Result<v1::Address> address = ParseAddress(word.substr(equals + 1));
      if (!address.ok()) {
        return {ExitCode::kUsage, fmt::format("{}: {}", Quote(word), address.status().message())};
      }
      monitors_.push_back(MonitorCommand(report, name, *address));
    }
    return {};
  }

  Outcome Monitor(Context& context) const {
    for (const v1::Command& command : monitors_) {
      Outcome added = RetryUntilReady(context, [&] { return context.sentinel.Execute(command); });
      if (!added.ok()) return added;
    }
    return {};
  }

  const std::vector<std::string>& names() const { return names_; }

 private:
  // With the settings of the first shard, if there is one.
  v1::Command MonitorCommand(const Report& report, const std::string& name,
                             const v1::Address& address) const {
    v1::Command command;
    command.set_group(name);
    v1::Command::Add& add = *command.mutable_monitor();
    *add.mutable_address() = address;
    if (!user_.empty()) add.mutable_credentials()->set_user(user_);
    if (!password_.empty()) add.mutable_credentials()->set_password(password_);
    v1::Settings& settings = *add.mutable_settings();
    settings.set_quorum(report.sentinels_size() / 2 + 1);
    for (const Report::Group& group : report.groups()) {
      if (FindShard(report.cluster(), group.name()) == nullptr) continue;
      settings.set_quorum(group.quorum());
      settings.set_down_after_ms(group.down_after_ms());
      settings.set_busy_timeout_ms(group.busy_timeout_ms());
      settings.set_sync(group.durability() == "sync");
      settings.set_unclean_failover(group.unclean_failover());
      break;
    }
    return command;
  }

  std::vector<std::string> words_;
  std::string user_;
  std::string password_;
  std::vector<std::string> names_;
  std::vector<v1::Command> monitors_;
};

class CreateCluster final : public Subcommand {
 public:
  Usage usage() override {
    return {"cluster create",
            "Make shards of empty groups, and wait until they serve. It may be repeated",
            newcomers_.parameters(),
            "  redoubtctl cluster create shard1 shard2 shard3\n"
            "  redoubtctl cluster create a=10.0.0.1:6379 b=10.0.0.2:6379\n"
            "  redoubtctl cluster create mymaster     # a single group may hold keys\n"};
  }

  Outcome Run(Context& context) override {
    Report report;
    if (Outcome asked = context.sentinel.GetTopology(report); !asked.ok()) return asked;
    if (Outcome parsed = newcomers_.Parse(report); !parsed.ok()) return parsed;
    if (Outcome monitored = newcomers_.Monitor(context); !monitored.ok()) return monitored;
    v1::Command command;
    for (const std::string& name : newcomers_.names()) {
      command.mutable_create_cluster()->add_shards(name);
    }
    Outcome created = RetryUntilReady(context, [&] { return context.sentinel.Execute(command); });
    return created.ok() ? AwaitCluster(context, {.shards = newcomers_.names()}) : created;
  }

 private:
  Newcomers newcomers_;
};

// Makes a plan, shows it, hands it to the sentinels and follows it.
class Resharding : public Subcommand {
 public:
  Outcome Run(Context& context) final {
    Report report;
    if (Outcome asked = GetCluster(context, report); !asked.ok()) return asked;
    v1::Command command;
    v1::Command::Reshard& reshard = *command.mutable_reshard();
    reshard.set_generation(report.cluster().generation());
    if (Outcome planned = Plan(report, reshard); !planned.ok()) return planned;

    const ClusterGoal goal = GoalOf(reshard);
    ShowPlan(context, goal.plan);
    if (!dry_run_) {
      if (Outcome prepared = Prepare(context); !prepared.ok()) return prepared;
      Outcome begun = RetryUntilReady(context, [&] { return context.sentinel.Execute(command); });
      if (!begun.ok()) return begun;
      if (!no_wait_) return AwaitCluster(context, goal);
    }
    context.terminal.Print(context.json ? "{\"ok\":true}\n"
                           : dry_run_   ? "Nothing was changed.\n"
                                        : "Begun; see 'redoubtctl cluster wait'.\n");
    return {};
  }

 protected:
  virtual Outcome Plan(const Report& report, v1::Command::Reshard& reshard) = 0;
  virtual Outcome Prepare(Context& /*context*/) { return {}; }

  std::vector<Parameter> With(std::vector<Parameter> parameters) {
    parameters.push_back({"--dry-run", "Only show the plan", &dry_run_});
    parameters.push_back({"--no-wait", "Return once the sentinels have the plan", &no_wait_});
    return parameters;
  }

  static void Balance(const ClusterReport& cluster, v1::Command::Reshard& reshard) {
    Shards shards;
    for (const Report::Shard& shard : cluster.shards()) {
      v1::Shard& copy = *shards.Add();
      copy.set_group(shard.name());
      *copy.mutable_slots() = shard.ranges();
    }
    for (const std::string& name : reshard.add()) shards.Add()->set_group(name);
    const std::vector<std::string> leaving(reshard.remove().begin(), reshard.remove().end());
    *reshard.mutable_plan() = PlanBalance(shards, leaving);
  }

 private:
  static ClusterGoal GoalOf(const v1::Command::Reshard& reshard) {
    ClusterGoal goal{{reshard.add().begin(), reshard.add().end()},
                     {reshard.remove().begin(), reshard.remove().end()}};
    for (const v1::Transfer& transfer : reshard.plan()) {
      Report::Transfer& step = *goal.plan.Add();
      *step.mutable_slots() = transfer.slots();
      step.set_source(transfer.source());
      step.set_target(transfer.target());
      step.set_stage("planned");
    }
    return goal;
  }

  static void ShowPlan(Context& context, const PlanReport& plan) {
    if (!context.json) return context.terminal.Print(PlanText(plan, context.terminal));
    std::string steps;
    for (const Report::Transfer& step : plan) steps += (steps.empty() ? "" : ",") + ToJson(step);
    context.terminal.Print(fmt::format("{{\"plan\":[{}]}}\n", steps));
  }

  bool dry_run_ = false;
  bool no_wait_ = false;
};

class AddShard final : public Resharding {
 public:
  Usage usage() override {
    std::vector<Parameter> parameters = newcomers_.parameters();
    parameters.push_back({"--no-rebalance", "Give them no slots yet", &no_rebalance_});
    parameters.push_back({"--if-missing", "Pass over those that are shards already", &if_missing_});
    return {"cluster add-shard", "Add empty groups to the cluster, and give them their share",
            With(std::move(parameters)),
            "  redoubtctl cluster add-shard shard4 --dry-run\n"
            "  redoubtctl cluster add-shard shard4=10.0.0.7:6379\n"};
  }

 private:
  Outcome Plan(const Report& report, v1::Command::Reshard& reshard) override {
    if (Outcome parsed = newcomers_.Parse(report); !parsed.ok()) return parsed;
    for (const std::string& name : newcomers_.names()) {
      if (FindShard(report.cluster(), name) != nullptr) {
        if (if_missing_) continue;
        return {ExitCode::kFailed,
                fmt::format("{} is a shard already; see 'redoubtctl cluster rebalance'", name)};
      }
      reshard.add_add(name);
    }
    if (!no_rebalance_ && !reshard.add().empty()) Balance(report.cluster(), reshard);
    return {};
  }

  Outcome Prepare(Context& context) override { return newcomers_.Monitor(context); }

  Newcomers newcomers_;
  bool no_rebalance_ = false;
  bool if_missing_ = false;
};

class RemoveShard final : public Resharding {
 public:
  Usage usage() override {
    return {"cluster remove-shard",
            "Move shards' slots to the others. Their groups end up empty, and stay monitored",
            With({{"SHARDS", "Their names", &names_, /*required=*/true}}),
            "  redoubtctl cluster remove-shard shard4\n"};
  }

 private:
  Outcome Plan(const Report& report, v1::Command::Reshard& reshard) override {
    for (const std::string& name : names_) {
      if (Outcome known = CheckShard(report.cluster(), name); !known.ok()) return known;
      if (std::ranges::count(reshard.remove(), name) == 0) reshard.add_remove(name);
    }
    if (reshard.remove_size() == report.cluster().shards_size()) {
      return {ExitCode::kFailed, "at least one shard must stay"};
    }
    Balance(report.cluster(), reshard);
    return {};
  }

  std::vector<std::string> names_;
};

class Rebalance final : public Resharding {
 public:
  Usage usage() override {
    return {"cluster rebalance", "Give every shard the same number of slots", With({}),
            "  redoubtctl cluster rebalance --dry-run\n"
            "  redoubtctl cluster rebalance --json | jq .slots_left\n"};
  }

 private:
  Outcome Plan(const Report& report, v1::Command::Reshard& reshard) override {
    Balance(report.cluster(), reshard);
    return {};
  }
};

class MoveSlots final : public Resharding {
 public:
  Usage usage() override {
    return {"cluster move", "Give chosen slots to a shard",
            With({{"SLOTS", "SLOT or FIRST-LAST, once or more", &words_, /*required=*/true},
                  {"--to", "The shard", &target_, /*required=*/true}}),
            "  redoubtctl cluster move 0-999 12182 --to shard2\n"};
  }

 private:
  Outcome Plan(const Report& report, v1::Command::Reshard& reshard) override {
    SlotRanges wanted;
    for (const std::string_view word : words_) {
      const size_t dash = word.find('-');
      const auto first = ParseUnsigned(word.substr(0, dash));
      const auto last = dash == std::string::npos ? first : ParseUnsigned(word.substr(dash + 1));
      if (!first || !last || *first > *last || *last >= kSlotCount) {
        return {ExitCode::kUsage, fmt::format("{} is no slot or range of slots from 0 to {}",
                                              Quote(word), kSlotCount - 1)};
      }
      AddSlots(wanted, MakeSlotRange(*first, *last));
    }
    if (Outcome known = CheckShard(report.cluster(), target_); !known.ok()) return known;
    for (const Report::Shard& shard : report.cluster().shards()) {
      if (shard.name() != target_) TakeFrom(shard, wanted, reshard);
    }
    return {};
  }

  void TakeFrom(const Report::Shard& shard, const SlotRanges& wanted,
                v1::Command::Reshard& reshard) const {
    for (const v1::SlotRange& held : shard.ranges()) {
      for (const v1::SlotRange& range : wanted) {
        const v1::SlotRange common = MakeSlotRange(std::max(held.first(), range.first()),
                                                   std::min(held.last(), range.last()));
        if (!IsValid(common)) continue;
        v1::Transfer& transfer = *reshard.add_plan();
        *transfer.mutable_slots() = common;
        transfer.set_source(shard.name());
        transfer.set_target(target_);
      }
    }
  }

  std::vector<std::string> words_;
  std::string target_;
};

class WaitForCluster final : public Subcommand {
 public:
  Usage usage() override {
    return {"cluster wait",
            "Follow the moves that are under way, to their end",
            {},
            "  redoubtctl cluster rebalance --no-wait && redoubtctl cluster wait\n"};
  }

  Outcome Run(Context& context) override {
    Report report;
    if (Outcome asked = GetCluster(context, report); !asked.ok()) return asked;
    return AwaitCluster(context, {.plan = report.cluster().plan()});
  }
};

class CancelMoves final : public Subcommand {
 public:
  Usage usage() override {
    return {"cluster cancel",
            "Undo the moves that are under way and drop the plan. Slots that have moved stay",
            {},
            "  redoubtctl cluster cancel\n"};
  }

  Outcome Run(Context& context) override {
    v1::Command command;
    command.mutable_cancel_reshard();
    return ExecuteAndSay(context, command, "No slots are being moved now.");
  }
};

}  // namespace

void AddClusterCommands(Subcommands& all) {
  all.push_back(std::make_unique<CreateCluster>());
  all.push_back(std::make_unique<AddShard>());
  all.push_back(std::make_unique<RemoveShard>());
  all.push_back(std::make_unique<Rebalance>());
  all.push_back(std::make_unique<MoveSlots>());
  all.push_back(std::make_unique<WaitForCluster>());
  all.push_back(std::make_unique<CancelMoves>());
}

}  // namespace redoubt::ctl
