#pragma once

#include <string>
#include <string_view>

#include "node/commands/context.h"

namespace redoubt {

class Authenticator;
class Clients;
class CommandTable;

// CLIENT SETNAME's rule, which HELLO shares.
Status CheckClientName(std::string_view name);

// AUTH, ECHO, HELLO, PING, QUIT, RESET and SELECT.
class ConnectionCommands {
 public:
  ConnectionCommands(CommandTable& table, Clients& clients, Authenticator& authenticator,
                     const std::string& zone);

  Status Auth(CommandContext& ctx, ArgParser& args);
  Status Hello(CommandContext& ctx, ArgParser& args);
  Status Reset(CommandContext& ctx, ArgParser& args);

 private:
  Clients& clients_;
  Authenticator& authenticator_;
  const std::string& zone_;  // `availability-zone`.
};

}  // namespace redoubt
