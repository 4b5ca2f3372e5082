// TIME, and INFO's fields about the process as a whole. Construct it before the other
// services, so that its fields open their sections as they do in Redis.
//
// Thread: the reactor's.
#pragma once

#include <deque>
#include <string>

#include "common/net/reactor.h"
#include "node/commands/context.h"

namespace redoubt {

class Clients;
class CommandTable;
class Config;
class Dispatcher;
class Expirer;
class InfoRegistry;
class InfoWriter;

class ServerInfo {
 public:
  ServerInfo(Reactor& reactor, Config& config, InfoRegistry& info, CommandTable& table,
             const Clients& clients, Dispatcher& dispatcher);

  // New at each start.
  const std::string& run_id() const { return run_id_; }

 private:
  struct Sample {
    MonoTime at;
    uint64_t commands;
    Reactor::Traffic traffic;
  };

  Sample Now() const;
  void WriteServer(InfoWriter& out) const;
  void WriteClients(InfoWriter& out) const;
  void WriteStats(InfoWriter& out) const;

  Reactor& reactor_;
  Config& config_;
  const Clients& clients_;
  Dispatcher& dispatcher_;
  const std::string run_id_;
  const MonoTime started_;
  std::deque<Sample> samples_;  // Oldest first, and never empty; the rates span them.
  Timer sampler_;
};

void AddKeyspaceInfo(InfoRegistry& info, const Keyspace& keyspace, const Expirer& expirer);

}  // namespace redoubt
