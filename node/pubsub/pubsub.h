// The pub/sub commands, and keyspace notifications.
//
// Thread: the reactor's.
#pragma once

#include <functional>
#include <string>

#include "common/resp/subscriptions.h"
#include "node/commands/context.h"

namespace redoubt {

class Clients;
class CommandTable;
class Config;
class InfoRegistry;

class PubSub {
 public:
  using Kind = Subscriptions::Kind;

  PubSub(Keyspace& keyspace, Config& config, InfoRegistry& info, CommandTable& table,
         Clients& clients);

  // Its subscribers are Clients.
  const Subscriptions& subscriptions() const { return subscriptions_; }

  // In a cluster, the relay forwards each client's PUBLISH to the other shards. It returns true if
  // the message will also come back here, in the master's stream.
  using Relay = std::function<bool(std::string_view channel, std::string_view message)>;
  void SetRelay(Relay relay) { relay_ = std::move(relay); }
  // Sends a message to this node's subscribers, and returns how many got it.
  size_t Send(Kind kind, std::string_view channel, std::string_view message);
  // Tells the subscribers of these shard channels that this node no longer serves them.
  void CloseShardChannels(FunctionRef<bool(std::string_view channel)> wanted);

  template <Kind kKind>
  Status Subscribe(CommandContext& ctx, ArgParser& args);
  template <Kind kKind>
  Status Unsubscribe(CommandContext& ctx, ArgParser& args);
  template <Kind kKind>
  Status Publish(CommandContext& ctx, ArgParser& args);
  template <Kind kKind>
  Status Channels(CommandContext& ctx, ArgParser& args);
  template <Kind kKind>
  Status NumSub(CommandContext& ctx, ArgParser& args);
  Status NumPat(CommandContext& ctx, ArgParser& args);

 private:
  void SetEventClasses(std::string_view letters);

  Keyspace& keyspace_;
  Clients& clients_;
  Subscriptions subscriptions_;
  Relay relay_;
  // Reused for each notification's channel.
  std::string channel_;
};

}  // namespace redoubt
