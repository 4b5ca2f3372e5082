#pragma once

#include "common/acl/administration.h"
#include "node/commands/context.h"

namespace redoubt {

class AccessControl;
class CommandTable;

// ACL. Thread: the reactor's.
class AclCommands {
 public:
  AclCommands(CommandTable& table, AccessControl& access);

  Status DryRun(CommandContext& ctx, ArgParser& args);
  template <AclAdministration::Subcommand kRun, bool kAtMostOne = false>
  Status Shared(CommandContext& ctx, ArgParser& args);

 private:
  const CommandTable& table_;
  AccessControl& access_;
};

}  // namespace redoubt
