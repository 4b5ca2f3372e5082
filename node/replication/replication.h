// The node's replication and its part in a group, wired together. It adds its own commands, guards,
// INFO fields and shutdown steps.
//
// Thread: the reactor's.
#pragma once

#include <memory>
#include <string>

#include "common/result.h"

namespace redoubt {

class Authenticator;
class Blocking;
class Clients;
class CommandTable;
class Config;
class DebugRegistry;
class Dispatcher;
class InfoRegistry;
class Keyspace;
class AssignmentExecutor;
class Pipeline;
class Reactor;
class Role;
class Shutdown;
class Snapshots;
class TlsSettings;

class Replication {
 public:
  Replication(Reactor& reactor, Config& config, Keyspace& keyspace, InfoRegistry& info,
              DebugRegistry& debug, CommandTable& table, Clients& clients, Dispatcher& dispatcher,
              Pipeline& pipeline, Blocking& blocking, Shutdown& shutdown, Snapshots& snapshots);
  ~Replication();

  // Before any data is loaded. It writes the state file and opens the control port.
  Status Start(std::string run_id, Authenticator& authenticator, TlsSettings& tls);

  // The turn's steps, on either side of Clients::Release.
  void BeforeRelease();
  void AfterRelease();

  // The backlog, and the part of it that only lagging replicas keep alive.
  size_t backlog_bytes() const;
  size_t lag_bytes() const;
  // Whether the sentinels give this node its role.
  bool managed() const;
  // For the cluster, which builds on both.
  Role& role();
  AssignmentExecutor& executor();

 private:
  class Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace redoubt
