// LATENCY: the moments when the node stalled for `latency-monitor-threshold` or longer, by cause.
//
// Thread: the reactor's.
#pragma once

#include <deque>
#include <string_view>

#include "common/clock.h"
#include "common/string_map.h"
#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

class LatencyMonitor : private CommandObserver {
 public:
  struct Spike {
    int64_t unix_seconds;
    int64_t millis;
  };
  struct Series {
    std::deque<Spike> spikes;  // Oldest first, at most one a second, and never empty.
    int64_t worst_millis = 0;  // Includes the spikes that are no longer kept.
  };

  LatencyMonitor(const Clock& clock, Config& config, CommandTable& table, Dispatcher& dispatcher);

  // `event` is one of Redis's names for a cause, such as "fork".
  void Record(std::string_view event, Duration taken);
  void RecordSince(std::string_view event, MonoTime start) {
    if (threshold_millis_ != 0) Record(event, MonoClock::now() - start);
  }
  // Does the work, and records its time. While the monitor is off, no clock is read.
  template <typename Work>
  auto Time(std::string_view event, Work work) {
    if (threshold_millis_ == 0) return work();
    const MonoTime start = MonoClock::now();
    auto result = work();
    RecordSince(event, start);
    return result;
  }

  Status Latest(CommandContext& ctx, ArgParser& args);
  Status History(CommandContext& ctx, ArgParser& args);
  Status Graph(CommandContext& ctx, ArgParser& args);
  Status Doctor(CommandContext& ctx, ArgParser& args);
  Status Reset(CommandContext& ctx, ArgParser& args);
  Status Histogram(CommandContext& ctx, ArgParser& args);

 private:
  void OnCommand(Client& client, const Command& command, Args args, uint64_t nanos, bool) override;

  const Clock& clock_;
  const CommandTable& table_;
  const int64_t& threshold_millis_;
  StringMap<Series> events_;
};

}  // namespace redoubt
