// The pub/sub commands, and keyspace notifications.
//
// Thread: the reactor's.
#pragma once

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
  size_t Send(Kind kind, std::string_view channel, std::string_view message);
  void SetEventClasses(std::string_view letters);

  Keyspace& keyspace_;
  Clients& clients_;
  Subscriptions subscriptions_;
  // Reused for each notification's channel.
  std::string channel_;
};

}  // namespace redoubt
