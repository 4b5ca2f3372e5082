// REPLCONF, PSYNC and SYNC: how a client becomes a replica, and what it says from then on.
//
// Thread: the reactor's.
#pragma once

#include <unordered_map>

#include "node/commands/context.h"
#include "node/replication/group_member.h"
#include "node/replication/role.h"

namespace redoubt {

class CommandTable;

class LinkCommands {
 public:
  LinkCommands(Reactor& reactor, CommandTable& table, Clients& clients, Role& role,
               GroupMember& group);

  Status ReplConf(CommandContext& ctx, ArgParser& args);
  Status PSync(CommandContext& ctx, ArgParser& args);
  Status Sync(CommandContext& ctx, ArgParser& args);

 private:
  struct Peer {
    ReplicaTraits traits;
    ReplicaLink* link = nullptr;
    UnixMillis last_active = 0;
  };

  void OnAck(Client& client, ArgParser& args);
  Status ReadOption(ReplicaTraits& traits, ArgParser& args) const;
  Status TakeOver(std::string_view id);
  Result<ReplicaTraits> Screen(Client& client);
  Status StartFullSync(Client& client, ReplicaTraits traits);
  void Adopt(Client& client, ReplicaLink& link);
  void NoteSignsOfLife();

  Role& role_;
  GroupMember& group_;
  std::unordered_map<Client*, Peer> peers_;
  Timer timer_;
};

}  // namespace redoubt
