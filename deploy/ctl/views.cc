#include "deploy/ctl/views.h"

#include <algorithm>
#include <thread>

#include "deploy/ctl/event_text.h"
#include "deploy/ctl/json.h"
#include "deploy/ctl/sentinel_client.h"
#include "deploy/ctl/status_text.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

ExitCode Verdict(const Report& report) {
  if (!std::ranges::all_of(report.groups(), HasWorkingMaster)) return ExitCode::kNoMaster;
  return report.healthy() ? ExitCode::kOk : ExitCode::kDegraded;
}

// The report without what changes all the time.
std::string Essence(Report report) {
  const auto strip = [](Report::Node& node) {
    node.clear_offset();
    node.clear_lag_bytes();
    node.clear_last_reply_ms();
  };
  for (Report::Group& group : *report.mutable_groups()) {
    strip(*group.mutable_master());
    for (Report::Node& replica : *group.mutable_replicas()) strip(replica);
  }
  if (report.has_cluster()) {
    for (Report::Shard& shard : *report.mutable_cluster()->mutable_shards()) shard.clear_keys();
  }
  return report.SerializeAsString();
}

class ShowStatus final : public Subcommand {
 public:
  Usage usage() override {
    return {"status",
            "Show the groups, their nodes, the proxies and the sentinels",
            {},
            "  redoubtctl status\n"
            "  redoubtctl status --json | jq -r '.groups[0].master.address'\n"
            "  redoubtctl status >/dev/null || echo 'needs attention'\n"};
  }

  Outcome Run(Context& context) override {
    Report report;
    if (Outcome asked = context.sentinel.GetTopology(report); !asked.ok()) return asked;
    context.terminal.Print(context.json ? ToJson(report) + "\n"
                                        : StatusText(report, context.terminal));
    return {Verdict(report)};
  }
};

class Watch final : public Subcommand {
 public:
  Usage usage() override {
    return {"watch",
            "Keep the status live; into a pipe, print it at each change",
            {},
            "  redoubtctl watch\n"
            "  redoubtctl watch --json | jq -r '.groups[0].state'\n"};
  }

  Outcome Run(Context& context) override {
    return context.terminal.interactive() && !context.json ? KeepScreen(context)
                                                           : PrintChanges(context);
  }

 private:
  static std::string Text(const Report& report, const Terminal& terminal) {
    return fmt::format("{}\n{}", terminal.Paint(LocalTime(WallMillis()), Style::kDim),
                       StatusText(report, terminal));
  }

  static Outcome PrintChanges(Context& context) {
    std::string shown;
    return context.sentinel.WatchTopology([&](const Report& report) {
      if (std::string essence = Essence(report); essence != shown) {
        shown = std::move(essence);
        context.terminal.Print((context.json ? ToJson(report) : Text(report, context.terminal)) +
                               "\n");
      }
      return true;
    });
  }

  // Once it has shown something, it waits for sentinels that have gone.
  static Outcome KeepScreen(Context& context) {
    Terminal& terminal = context.terminal;
    std::string shown;
    while (true) {
      Outcome ended = context.sentinel.WatchTopology([&](const Report& report) {
        // Not every group may fit on the screen.
        Report sorted = report;
        sorted.clear_groups();
        for (const Report::Group* group : WorstFirst(report)) *sorted.add_groups() = *group;
        shown = Text(sorted, terminal);
        terminal.Redraw(shown);
        return true;
      });
      if (shown.empty() || ended.code != ExitCode::kUnreachable) return ended;
      terminal.Redraw(terminal.Paint("No sentinel answers. This is from ", Style::kBad) + shown);
      std::this_thread::sleep_for(Seconds(1));
    }
  }
};

class Events final : public Subcommand {
 public:
  Usage usage() override {
    return {"events",
            "Show what happened and why, with the time that each step of a failover took",
            {{"GROUP", "Only this group's events, and the sentinels' own", &group_},
             {"-n,--last", "How many past events to show (default 50; 0 for all kept)", &last_},
             {"-f,--follow", "Go on with new events as they happen", &follow_}},
            "  redoubtctl events\n"
            "  redoubtctl events mymaster --follow\n"};
  }

  Outcome Run(Context& context) override {
    if (last_ < 0) return {ExitCode::kUsage, "--last cannot be negative"};
    v1::EventsRequest request;
    request.set_group(group_);
    request.set_last(last_);
    request.set_follow(follow_);
    return context.sentinel.GetEvents(request, [&](const v1::Event& event) {
      context.terminal.Print(context.json ? ToJson(event) + "\n"
                                          : EventText(event, context.terminal));
    });
  }

 private:
  std::string group_;
  int last_ = 50;
  bool follow_ = false;
};

}  // namespace

void AddViews(Subcommands& all) {
  all.push_back(std::make_unique<ShowStatus>());
  all.push_back(std::make_unique<Watch>());
  all.push_back(std::make_unique<Events>());
}

}  // namespace redoubt::ctl
