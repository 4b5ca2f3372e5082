#include "node/monitoring/latency_monitor.h"

#include <algorithm>
#include <bit>
#include <map>

#include "node/commands/help.h"
#include "node/engine/config/config.h"

namespace redoubt {
namespace {

using Series = LatencyMonitor::Series;

constexpr size_t kSpikesKept = 160;
constexpr int64_t kGraphWidth = 50;

void WriteNumbers(RespWriter& reply, std::initializer_list<int64_t> numbers) {
  for (const int64_t number : numbers) reply.Integer(number);
}

std::string Summary(std::string_view event, const Series& series) {
  const auto [low, high] = std::minmax_element(series.spikes.begin(), series.spikes.end(),
                                               [](auto a, auto b) { return a.millis < b.millis; });
  return fmt::format("{} - high {} ms, low {} ms (all time high {} ms)\n", event, high->millis,
                     low->millis, series.worst_millis);
}

std::string_view AdviceFor(std::string_view event) {
  if (event == "fast-command") return "These do little work, so the node lacks CPU or is swapping.";
  if (event == "fork") return "A fork takes longer the more memory is in use; see snapshot-mode.";
  if (event == "snapshot-cycle") return "A slice of a snapshot is short, so the node lacks CPU.";
  if (event.starts_with("aof-")) return "The disk is slow, or something else keeps it busy.";
  if (event == "expire-cycle") return "Large values expire; set lazyfree-lazy-expire.";
  if (event.starts_with("eviction-"))
    return "Set lazyfree-lazy-eviction, or lower maxmemory-eviction-tenacity.";
  return "SLOWLOG GET names the commands; split up large values.";
}

// Writes Redis's format: the cumulative number of calls up to each power of two of microseconds,
// leaving out the powers that add no call.
void WriteHistogram(RespWriter& reply, const LatencyHistogram& histogram) {
  std::map<int64_t, int64_t> calls_up_to;
  uint64_t calls = 0;
  for (size_t bucket = 0; bucket < LatencyHistogram::kBuckets; ++bucket) {
    if (histogram.count(bucket) == 0) continue;
    calls += histogram.count(bucket);
    const uint64_t limit_nanos = std::bit_ceil(LatencyHistogram::MaxNanos(bucket) / 2 + 1) * 2;
    calls_up_to[std::max<int64_t>(limit_nanos / 1000, 1)] = static_cast<int64_t>(calls);
  }
  reply.Map(2);
  reply.Bulk("calls");
  reply.Integer(static_cast<int64_t>(calls));
  reply.Bulk("histogram_usec");
  reply.Map(calls_up_to.size());
  for (const auto& [micros, count] : calls_up_to) WriteNumbers(reply, {micros, count});
}

constexpr uint32_t kFlags = kAdmin | kNoScript | kLoading | kStale;
constexpr std::string_view kTips =
    "nondeterministic_output request_policy:all_nodes response_policy:special";

// clang-format off
constexpr CommandSpec kLatencyMonitorCommands[] = {
    {"latency", -2, 0, 0, {}, nullptr,
     "Tells when and why the node stalled."},
    {"latency|latest", 2, kFlags, 0, {}, Method<&LatencyMonitor::Latest>,
     "Gives the last and the worst stall of each cause.", kTips},
    {"latency|history", 3, kFlags, 0, {}, Method<&LatencyMonitor::History>,
     "Lists the stalls of one cause.", kTips},
    {"latency|graph", 3, kFlags, 0, {}, Method<&LatencyMonitor::Graph>,
     "Draws the stalls of one cause.", kTips},
    {"latency|doctor", 2, kFlags, 0, {}, Method<&LatencyMonitor::Doctor>,
     "Sums up the stalls, with advice.", kTips},
    {"latency|histogram", -2, kFlags, 0, {}, Method<&LatencyMonitor::Histogram>,
     "Tells how long the calls of commands took.", kTips},
    {"latency|reset", -2, kFlags, 0, {}, Method<&LatencyMonitor::Reset>,
     "Forgets the stalls of some causes, or of all.",
     "request_policy:all_nodes response_policy:agg_sum"},
    HelpRow("latency|help"),
};
// clang-format on

}  // namespace

LatencyMonitor::LatencyMonitor(const Clock& clock, Config& config, CommandTable& table,
                               Dispatcher& dispatcher)
    : clock_(clock), table_(table), threshold_millis_(config.Integer("latency-monitor-threshold")) {
  table.Add({"server", kLatencyMonitorCommands}, this);
  config.Follow("latency-monitor-threshold", [this, &dispatcher] {
    dispatcher.Observe(*this, threshold_millis_ == 0
                                  ? std::nullopt
                                  : CheckedMultiply(threshold_millis_, 1'000'000));
  });
}

void LatencyMonitor::OnCommand(Client&, const Command& command, Args, uint64_t nanos, bool) {
  Record((command.spec.flags & kFast) != 0 ? "fast-command" : "command", Duration(nanos));
}

void LatencyMonitor::Record(std::string_view event, Duration taken) {
  const Spike spike{clock_.WallMillis() / 1000, ToMillis(taken)};
  if (threshold_millis_ == 0 || spike.millis < threshold_millis_) return;
  auto& [spikes, worst_millis] = events_[std::string(event)];
  worst_millis = std::max(worst_millis, spike.millis);
  if (spikes.empty() || spikes.back().unix_seconds != spike.unix_seconds) spikes.push_back(spike);
  spikes.back().millis = std::max(spikes.back().millis, spike.millis);
  if (spikes.size() > kSpikesKept) spikes.pop_front();
}

Status LatencyMonitor::Latest(CommandContext& ctx, ArgParser&) {
  ctx.reply().Array(events_.size());
  for (const auto& [event, series] : events_) {
    const Spike& last = series.spikes.back();
    ctx.reply().Array(4);
    ctx.reply().Bulk(event);
    WriteNumbers(ctx.reply(), {last.unix_seconds, last.millis, series.worst_millis});
  }
  return Ok();
}

Status LatencyMonitor::History(CommandContext& ctx, ArgParser& args) {
  const auto found = events_.find(args.String());
  ctx.reply().Array(found != events_.end() ? found->second.spikes.size() : 0);
  if (found == events_.end()) return Ok();
  for (const Spike& spike : found->second.spikes) {
    ctx.reply().Array(2);
    WriteNumbers(ctx.reply(), {spike.unix_seconds, spike.millis});
  }
  return Ok();
}

Status LatencyMonitor::Graph(CommandContext& ctx, ArgParser& args) {
  const auto found = events_.find(args.Peek());
  if (found == events_.end()) return Error("ERR No samples available for event '{}'", args.Peek());
  const auto& [event, series] = *found;
  const int64_t now = clock_.WallMillis() / 1000;
  std::string graph = Summary(event, series);
  for (const Spike& spike : series.spikes) {
    graph += fmt::format("{:>7} s ago {:>6} ms {}\n", now - spike.unix_seconds, spike.millis,
                         std::string(1 + spike.millis * kGraphWidth / series.worst_millis, '#'));
  }
  ctx.reply().Verbatim(graph);
  return Ok();
}

Status LatencyMonitor::Doctor(CommandContext& ctx, ArgParser&) {
  std::string report;
  for (const auto& [event, series] : events_) {
    report += fmt::format("{}  Stalls kept: {}. {}\n", Summary(event, series), series.spikes.size(),
                          AdviceFor(event));
  }
  if (threshold_millis_ == 0) {
    report += "Stalls are not being recorded. Try CONFIG SET latency-monitor-threshold 100.\n";
  } else if (report.empty()) {
    report = fmt::format("No stall has lasted {} ms or longer.\n", threshold_millis_);
  }
  ctx.reply().Verbatim(report);
  return Ok();
}

Status LatencyMonitor::Reset(CommandContext& ctx, ArgParser& args) {
  const int64_t before = std::ssize(events_);
  if (args.AtEnd()) events_.clear();
  for (const std::string_view event : args.Rest()) events_.erase(std::string(event));
  ctx.reply().Integer(before - std::ssize(events_));
  return Ok();
}

Status LatencyMonitor::Histogram(CommandContext& ctx, ArgParser& args) {
  const Args names = args.Rest();
  const auto is_named = [names](const Command* command) {
    return command != nullptr && std::any_of(names.begin(), names.end(), [&](auto name) {
             return EqualsIgnoreCase(name, command->spec.name);
           });
  };
  const size_t mark = ctx.reply().Mark();
  size_t count = 0;
  for (const auto& command : table_.all()) {
    if (command->stats.latency == nullptr) continue;
    if (!names.empty() && !is_named(command.get()) && !is_named(command->parent)) continue;
    ctx.reply().Bulk(command->spec.name);
    WriteHistogram(ctx.reply(), *command->stats.latency);
    ++count;
  }
  ctx.reply().MapAt(mark, count);
  return Ok();
}

}  // namespace redoubt
