#pragma once

#include <cstdint>
#include <string>

#include "node/commands/context.h"

namespace redoubt {

class Clients;
class CommandTable;
class Config;
class InfoRegistry;
class InfoWriter;
class MemoryUse;

// INFO memory and the MEMORY command.
class MemoryReport {
 public:
  MemoryReport(Keyspace& keyspace, Config& config, InfoRegistry& info, CommandTable& table,
               const Clients& clients, MemoryUse& use);

  Status Stats(CommandContext& ctx, ArgParser& args);
  Status Doctor(CommandContext& ctx, ArgParser& args);

 private:
  struct Reading;

  Reading Read() const;
  void WriteInfo(InfoWriter& out) const;

  Keyspace& keyspace_;
  const Clients& clients_;
  MemoryUse& use_;
  const int64_t& max_bytes_;
  const std::string& policy_;
};

}  // namespace redoubt
