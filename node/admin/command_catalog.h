#pragma once

#include "node/commands/context.h"

namespace redoubt {

class CommandTable;

// COMMAND: the command table, as clients read it. Thread: the reactor's.
class CommandCatalog {
 public:
  explicit CommandCatalog(CommandTable& table);

  Status Count(CommandContext& ctx, ArgParser& args);
  Status Info(CommandContext& ctx, ArgParser& args);
  Status Docs(CommandContext& ctx, ArgParser& args);
  Status List(CommandContext& ctx, ArgParser& args);
  template <bool kWithFlags>
  Status GetKeys(CommandContext& ctx, ArgParser& args);

 private:
  const CommandTable& table_;
};

}  // namespace redoubt
