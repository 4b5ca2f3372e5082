// INFO. It answers at once, unless it is asked for "keysizes" by name. That takes a scan, during
// which the client waits and others are served.
//
// Thread: the reactor's.
#pragma once

#include <map>
#include <optional>

#include "common/net/reactor.h"
#include "common/resp/owned_args.h"
#include "node/admin/key_sizes.h"
#include "node/commands/context.h"

namespace redoubt {

class Blocking;
class Clients;
class CommandTable;
class InfoRegistry;

class InfoCommand {
 public:
  InfoCommand(Reactor& reactor, Keyspace& keyspace, const InfoRegistry& info, CommandTable& table,
              Clients& clients, Blocking& blocking);

  Status Info(CommandContext& ctx, ArgParser& args);

 private:
  void Reply(RespWriter& reply, Args sections, const KeySizeCensus& census) const;
  void Continue();

  Keyspace& keyspace_;
  const InfoRegistry& info_;
  Clients& clients_;
  Blocking& blocking_;
  // All waiting clients share one scan.
  std::optional<KeySizeCensus> census_;
  std::map<uint64_t, OwnedArgs> waiting_;  // The sections that each wants, by client id.
  Timer timer_;
};

}  // namespace redoubt
