#pragma once

#include <string>

#include "node/commands/context.h"

namespace redoubt {

class CommandTable;
class Config;
class InfoRegistry;

// Whether a setting such as `enable-debug-command` ("no", "yes" or "local") allows this client.
bool IsEnabledFor(std::string_view setting, const Client& client);

// CONFIG. Thread: the reactor's.
class ConfigCommands {
 public:
  ConfigCommands(Config& config, InfoRegistry& info, CommandTable& table);

  Status Get(CommandContext& ctx, ArgParser& args);
  Status Set(CommandContext& ctx, ArgParser& args);
  Status Rewrite(CommandContext& ctx, ArgParser& args);
  Status ResetStat(CommandContext& ctx, ArgParser& args);

 private:
  Config& config_;
  InfoRegistry& info_;
  const std::string& protected_configs_;
};

}  // namespace redoubt
