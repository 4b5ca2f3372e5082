#pragma once

#include <optional>

#include "node/engine/config/config.h"
#include "replication/agent/assignment.h"
#include "replication/psync/settings.h"

namespace redoubt {

// Keeps the data plane's settings equal to their directives. Thread: the reactor's.
class ReplicationDirectives {
 public:
  explicit ReplicationDirectives(Config& config);

  const ReplicationSettings& settings() const { return settings_; }
  // A group's member has other defaults, since any member may become the master of the others.
  void SetManaged(bool managed);
  bool managed() const { return managed_; }
  // `repl-backlog-size`, which a member's backlog may exceed.
  size_t configured_backlog_bytes() const { return configured_backlog_bytes_; }
  void SetTls(SharedTls tls) { settings_.tls = std::move(tls); }
  // The one at which other servers reach this node.
  int port() const;

  // `replicaof`, which CONFIG GET and CONFIG REWRITE expect to be current.
  std::optional<HostPort> master() const;
  void SetMaster(const std::optional<HostPort>& master);

 private:
  void Read();
  void ReadClusterAddress();
  void WarnIfOverruled(FlagName name) const;

  Config& config_;
  ReplicationSettings settings_;
  size_t configured_backlog_bytes_ = 0;
  bool managed_ = false;
};

}  // namespace redoubt
