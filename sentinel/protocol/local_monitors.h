// The groups that this sentinel was told of, by its config or by commands before it had an
// ensemble, and the business of getting them into the record.
//
// The record has the last word. A config file counts when it names a group that the ensemble lacks,
// and for whatever was edited in it since the ensemble last took note of it. So a restart does not
// undo SENTINEL SET or REMOVE.
#pragma once

#include "sentinel/protocol/command_forwarder.h"

namespace redoubt::sentinel {

class LocalMonitors {
 public:
  LocalMonitors(SentinelEndpoint& endpoint, const Consensus& consensus, CommandForwarder& desk,
                const std::vector<MonitorConfig>& configured)
      : endpoint_(endpoint),
        state_(endpoint.state()),
        consensus_(consensus),
        desk_(desk),
        configured_(configured) {}

  // Those that the ensemble has not taken note of.
  std::vector<v1::Monitor> Pending() const;
  // Rises when Pending changes.
  uint64_t generation() const { return generation_; }
  bool IsConfigured(std::string_view name) const;

  // MONITOR, REMOVE and SET, outside an ensemble.
  Status Edit(const v1::Command& command);
  // Before the sentinel leaves its ensemble: the groups go with it.
  void TakeBack();

  void Step();

 private:
  bool TellOf(const MonitorConfig& config);
  void TellOfRequested(const v1::Monitor& monitor);
  void Note(const MonitorConfig& config);
  void Submit(v1::Command command, std::function<void()> on_settled);

  SentinelEndpoint& endpoint_;
  v1::SentinelState& state_;
  const Consensus& consensus_;
  CommandForwarder& desk_;
  const std::vector<MonitorConfig>& configured_;
  uint64_t generation_ = 0;
  bool busy_ = false;
  bool settled_ = false;
};

}  // namespace redoubt::sentinel
