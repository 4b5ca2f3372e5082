// SESSION. See docs/sessions.md.
//
// Thread: the reactor's.
#pragma once

#include "node/commands/context.h"

namespace redoubt {

class Acceptor;
class CommandTable;
class Sessions;

class SessionCommands {
 public:
  SessionCommands(CommandTable& table, Acceptor& acceptor, Sessions& sessions);

  Status Peer(CommandContext& ctx, ArgParser& args);
  Status Attach(CommandContext& ctx, ArgParser& args);

 private:
  Acceptor& acceptor_;
  Sessions& sessions_;
};

}  // namespace redoubt
