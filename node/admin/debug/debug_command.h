#pragma once

#include <string>

#include "node/commands/context.h"

namespace redoubt {

class CommandTable;
class Config;
class DebugRegistry;
class Housekeeping;

// DEBUG itself, behind `enable-debug-command`. Thread: the reactor's.
class DebugCommand {
 public:
  DebugCommand(Config& config, CommandTable& table, DebugRegistry& debug,
               Housekeeping& housekeeping);

  Status Run(CommandContext& ctx, ArgParser& args);

 private:
  const DebugRegistry& debug_;
  const std::string& enabled_;
};

}  // namespace redoubt
