// MONITOR: shows each command to the clients that asked to see them.
//
// Thread: the reactor's.
#pragma once

#include <vector>

#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

class Clients;

class Monitors : private CommandObserver {
 public:
  Monitors(CommandTable& table, Clients& clients, Dispatcher& dispatcher);

  bool watching() const { return !monitors_.empty(); }
  // A command with kSkipMonitor calls this itself, so that a script is shown before the commands
  // that it runs.
  void Show(const Client& client, const Command& command, Args args);

  Status Monitor(CommandContext& ctx, ArgParser& args);

 private:
  void OnCommand(Client& client, const Command& command, Args args, uint64_t, bool) override;
  void OnBlocked(Client& client, const Command& command, Args args) override;

  Clients& clients_;
  Dispatcher& dispatcher_;
  std::vector<Client*> monitors_;
};

}  // namespace redoubt
