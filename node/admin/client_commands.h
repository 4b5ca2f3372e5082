#pragma once

#include "node/commands/context.h"

namespace redoubt {

class AclUsers;
class Blocking;
class ClientDescriber;
class ClientPause;
class Clients;
class CommandTable;

// CLIENT, apart from the subcommands of TrackingCommands. Thread: the reactor's.
class ClientCommands {
 public:
  ClientCommands(CommandTable& table, Clients& clients, Blocking& blocking, ClientPause& pause,
                 const ClientDescriber& describer, const AclUsers& users);

  Status Info(CommandContext& ctx, ArgParser& args);
  Status List(CommandContext& ctx, ArgParser& args);
  Status Kill(CommandContext& ctx, ArgParser& args);
  Status Pause(CommandContext& ctx, ArgParser& args);
  Status Unpause(CommandContext& ctx, ArgParser& args);
  Status Unblock(CommandContext& ctx, ArgParser& args);

 private:
  Clients& clients_;
  Blocking& blocking_;
  ClientPause& pause_;
  const ClientDescriber& describer_;
  const AclUsers& users_;
};

}  // namespace redoubt
