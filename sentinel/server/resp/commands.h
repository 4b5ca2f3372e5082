// The families of a sentinel's commands. Whatever they are given must outlive the front end.
#pragma once

#include "sentinel/server/config/overrides.h"
#include "sentinel/server/hook_runner.h"
#include "sentinel/server/resp/front_end.h"

namespace redoubt::sentinel {

inline constexpr std::string_view kSlowConnection = "@slow @connection";
inline constexpr ErrorText kSyntax{"ERR syntax error"};
inline constexpr ErrorText kNoSuchGroup{"ERR No such master with that name"};

// HELLO, AUTH, PING, QUIT, CLIENT, and pub/sub.
void AddConnectionCommands(FrontEnd& front);

// The SENTINEL subcommands that read the topology, and ROLE.
void AddTopologyCommands(FrontEnd& front, const SentinelMachine& machine,
                         const AnnouncedHosts& hosts);

// The SENTINEL subcommands that change something.
void AddChangeCommands(FrontEnd& front, Driver& driver, SentinelOptions& options,
                       const Overrides& overrides);

// INFO, COMMAND, LATENCY, SHUTDOWN, and SENTINEL PENDING-SCRIPTS, SIMULATE-FAILURE and DEBUG.
struct ServerParts {
  Reactor& reactor;
  const SentinelOptions& options;
  const SentinelMachine& machine;
  const AnnouncedHosts& hosts;
  const HookRunner& scripts;
  Driver& driver;
};
void AddServerCommands(FrontEnd& front, const ServerParts& parts);

// Parts of the families above, which add them.
void AddClientCommands(FrontEnd& front);
void AddIntrospectionCommands(CommandTable& table);
void AddDrillCommands(FrontEnd& front);

}  // namespace redoubt::sentinel
