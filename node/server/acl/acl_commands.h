#pragma once

#include "node/commands/context.h"

namespace redoubt {

class AccessControl;
class CommandTable;

// ACL. Thread: the reactor's.
class AclCommands {
 public:
  AclCommands(CommandTable& table, AccessControl& access);

  Status Cat(CommandContext& ctx, ArgParser& args);
  Status DelUser(CommandContext& ctx, ArgParser& args);
  Status DryRun(CommandContext& ctx, ArgParser& args);
  Status GetUser(CommandContext& ctx, ArgParser& args);
  Status List(CommandContext& ctx, ArgParser& args);
  Status Load(CommandContext& ctx, ArgParser& args);
  Status Log(CommandContext& ctx, ArgParser& args);
  Status Save(CommandContext& ctx, ArgParser& args);
  Status SetUser(CommandContext& ctx, ArgParser& args);
  Status Users(CommandContext& ctx, ArgParser& args);

 private:
  const CommandTable& table_;
  AccessControl& access_;
};

}  // namespace redoubt
