// The groups that this sentinel was told of, by its config or by commands before it had an
// ensemble, and the business of getting them into the record.
//
// The record overrides the config file. The file counts only for a group that the ensemble lacks,
// and for what was edited in it since this sentinel last reported it. Otherwise a restart would
// undo SENTINEL SET and REMOVE.
#pragma once

#include "sentinel/protocol/command_forwarder.h"

namespace redoubt::sentinel {

class LocalMonitors {
 public:
  LocalMonitors(SentinelEndpoint& endpoint, const Consensus& consensus, CommandForwarder& forwarder,
                const std::vector<MonitorConfig>& configured)
      : endpoint_(endpoint),
        state_(endpoint.state()),
        consensus_(consensus),
        forwarder_(forwarder),
        configured_(configured) {}

  // Returns the groups that have not been reported to the ensemble yet.
  std::vector<v1::Monitor> Pending() const;
  // Rises when Pending changes.
  uint64_t generation() const { return generation_; }
  bool IsConfigured(std::string_view name) const;

  // Applies MONITOR, REMOVE or SET while there is no ensemble to send it to.
  Status Edit(const v1::Command& command);
  // Makes the record's groups pending again. A sentinel calls it before it leaves its ensemble, so
  // that it brings those groups to the next one.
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
  CommandForwarder& forwarder_;
  const std::vector<MonitorConfig>& configured_;
  uint64_t generation_ = 0;
  bool busy_ = false;
  bool settled_ = false;
};

}  // namespace redoubt::sentinel
