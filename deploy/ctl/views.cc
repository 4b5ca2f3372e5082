#include "deploy/ctl/views.h"

#include <array>
#include <ctime>

#include "deploy/ctl/json.h"
#include "deploy/ctl/sentinel_client.h"
#include "deploy/ctl/status_text.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

std::string LocalTime(UnixMillis time) {
  const time_t seconds = time / 1000;
  tm parts{};
  std::array<char, 32> text{};
  strftime(text.data(), text.size(), "%F %T", localtime_r(&seconds, &parts));
  return fmt::format("{}.{:03}", text.data(), time % 1000);
}

ExitCode Verdict(const Report& report) {
  for (const Report::Group& group : report.groups()) {
    if (group.state() != "ok" && group.state() != "degraded") return ExitCode::kNoMaster;
  }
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
            "Show the groups, their nodes and the sentinels",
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
    Terminal& terminal = context.terminal;
    std::string shown;
    return context.sentinel.WatchTopology([&](const Report& report) {
      const std::string text =
          context.json ? ToJson(report)
                       : fmt::format("{}\n{}", terminal.Paint(LocalTime(WallMillis()), Style::kDim),
                                     StatusText(report, terminal));
      if (terminal.interactive() && !context.json) {
        terminal.Redraw(text);
      } else if (std::string essence = Essence(report); essence != shown) {
        shown = std::move(essence);
        terminal.Print(text + "\n");
      }
      return true;
    });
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
      context.terminal.Print((context.json ? ToJson(event) : Line(event, context.terminal)) + "\n");
    });
  }

 private:
  static std::string Line(const v1::Event& event, const Terminal& terminal) {
    const std::string step = event.has_step_ms() ? fmt::format("+{:.1f} ms", event.step_ms()) : "";
    std::string line =
        fmt::format("{} {:>11}  ", terminal.Paint(LocalTime(event.unix_ms()), Style::kDim), step);
    if (!event.channel().empty()) {
      line +=
          terminal.Paint(event.channel(), event.warning() ? Style::kWarning : Style::kBold) + " ";
    }
    line += terminal.Paint(event.message());
    if (event.channel() == "+switch-master" && event.has_elapsed_ms()) {
      line += terminal.Paint(fmt::format("  ({:.1f} ms in all)", event.elapsed_ms()), Style::kGood);
    }
    return line;
  }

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
