#include "node/admin/command_statistics.h"

#include <algorithm>
#include <cmath>

#include "node/commands/command_table.h"
#include "node/engine/config/config.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

uint64_t NanosAtPercentile(const LatencyHistogram& histogram, double percentile) {
  uint64_t total = 0;
  for (size_t i = 0; i < LatencyHistogram::kBuckets; ++i) total += histogram.count(i);
  const double wanted = std::max(1.0, std::round(static_cast<double>(total) * percentile / 100));
  uint64_t seen = 0;
  for (size_t i = 0; i < LatencyHistogram::kBuckets; ++i) {
    seen += histogram.count(i);
    if (static_cast<double>(seen) >= wanted) return LatencyHistogram::MaxNanos(i);
  }
  return 0;
}

void WriteCounts(InfoWriter& out, const Command& command) {
  const CommandStats& stats = command.stats;
  if (stats.calls + stats.rejected + stats.failed == 0) return;
  const double micros_per_call = stats.calls == 0 ? 0 : stats.nanos / 1e3 / stats.calls;
  out.Field(
      fmt::format("cmdstat_{}", command.spec.name),
      fmt::format("calls={},usec={},usec_per_call={:.2f},rejected_calls={},failed_calls={}",
                  stats.calls, stats.nanos / 1000, micros_per_call, stats.rejected, stats.failed));
}

void WritePercentiles(InfoWriter& out, const Command& command,
                      const std::vector<std::string>& percentiles) {
  if (command.stats.latency == nullptr || percentiles.empty()) return;
  std::string text;
  for (const std::string& name : percentiles) {
    const uint64_t nanos = NanosAtPercentile(*command.stats.latency, ParseDouble(name).value_or(0));
    text += fmt::format("{}p{}={:.3f}", text.empty() ? "" : ",", name, nanos / 1e3);
  }
  out.Field(fmt::format("latency_percentiles_usec_{}", command.spec.name), text);
}

// A script chooses its own error codes, and these bytes would break the field apart.
std::string SafeCode(std::string code) {
  std::replace_if(
      code.begin(), code.end(), [](char c) { return c == ':' || c == '#' || c <= ' '; }, '_');
  return code;
}

}  // namespace

void AddCommandStatistics(InfoRegistry& info, Config& config, const CommandTable& table,
                          Dispatcher& dispatcher) {
  const bool& tracking = config.Flag("latency-tracking");
  const std::vector<std::string>& percentiles = config.Words("latency-tracking-info-percentiles");
  info.Add("commandstats", [&](InfoWriter& out) {
    for (const auto& command : table.all()) WriteCounts(out, *command);
  });
  info.Add("latencystats", [&](InfoWriter& out) {
    if (!tracking) return;
    for (const auto& command : table.all()) WritePercentiles(out, *command, percentiles);
  });
  info.Add("errorstats", [&](InfoWriter& out) {
    for (const auto& [code, count] : dispatcher.stats().errors_by_code) {
      out.Field("errorstat_" + SafeCode(code), fmt::format("count={}", count));
    }
  });
  info.OnResetStats([&] {
    for (const auto& command : table.all()) command->stats = {};
  });
}

}  // namespace redoubt
