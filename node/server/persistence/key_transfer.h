#pragma once

#include "node/commands/context.h"

namespace redoubt {

class CommandTable;
class Config;

// DUMP, RESTORE and MIGRATE: single keys on their way between servers.
class KeyTransfer {
 public:
  KeyTransfer(CommandTable& table, Config& config);

  Status Dump(CommandContext& ctx, ArgParser& args);
  Status Migrate(CommandContext& ctx, ArgParser& args);

 private:
  const bool& compress_;
};

}  // namespace redoubt
