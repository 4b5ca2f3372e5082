// Those who wait for replicas to have the writes made so far: WAIT, WAITAOF and a shutdown.
//
// A client waits for every write before its WAIT, whoever made it. That is hardly later than its
// own, and saves keeping an offset for each client and command.
// Thread: the reactor's.
#pragma once

#include <functional>
#include <map>

#include "node/commands/context.h"
#include "node/replication/role.h"

namespace redoubt {

class CommandTable;

class AckWaits {
 public:
  AckWaits(Reactor& reactor, CommandTable& table, Clients& clients, Blocking& blocking,
           Snapshots& snapshots, Role& role);

  Status Wait(CommandContext& ctx, ArgParser& args);
  Status WaitAof(CommandContext& ctx, ArgParser& args);
  // `done` runs when every replica that is online has all writes, or after `timeout`.
  void AwaitAll(Duration timeout, std::function<void()> done);

  // Once a turn, before the stream is sent.
  void EndTurn();

 private:
  struct Goal {
    ReplOffset offset = 0;
    int64_t replicas = 0;
    bool on_disk = false;
    bool local_disk = false;
  };

  void Begin(CommandContext& ctx, const Goal& goal, int64_t timeout_millis);
  int64_t CountReplicas(const Goal& goal) const;
  bool IsSyncedLocally(const Goal& goal) const;
  bool IsMet(const Goal& goal) const;
  void Answer(Client& client, const Goal& goal) const;
  int64_t CountLagging() const;
  void EndAwaitAll();

  Blocking& blocking_;
  Snapshots& snapshots_;
  Role& role_;
  struct Waiter {
    Client* client;
    const Command* command;
    Goal goal;
  };
  std::map<uint64_t, Waiter> waiters_;  // By client id.
  bool wants_acks_ = false;
  std::function<void()> on_all_acknowledged_;
  Timer timeout_;
};

}  // namespace redoubt
