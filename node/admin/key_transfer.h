#pragma once

#include "node/commands/context.h"

namespace redoubt {

class CommandTable;
class Config;
class TlsSettings;

// DUMP, RESTORE and MIGRATE: single keys on their way between servers.
class KeyTransfer {
 public:
  KeyTransfer(CommandTable& table, Config& config, const TlsSettings& tls);

  Status Dump(CommandContext& ctx, ArgParser& args);
  Status Migrate(CommandContext& ctx, ArgParser& args);

 private:
  const bool& compress_;
  const std::string& family_;
  const bool& encrypt_;
  const TlsSettings& tls_;
};

}  // namespace redoubt
