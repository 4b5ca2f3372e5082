// CLUSTER GETKEYSINSLOT. Keys are not indexed by slot, which saves memory on each, so this scans
// for them: a slice at a time, while the client waits and others are served.
//
// Thread: the reactor's.
#pragma once

#include <map>
#include <set>
#include <string>

#include "common/net/reactor.h"
#include "node/commands/context.h"

namespace redoubt {

class Blocking;
class Clients;
struct Command;

class SlotSearch {
 public:
  SlotSearch(Reactor& reactor, Keyspace& keyspace, Clients& clients, Blocking& blocking)
      : keyspace_(keyspace), clients_(clients), blocking_(blocking), timer_(reactor) {}

  // Replies with `count` keys of the slot, now or later; or with fewer if some are deleted
  // meanwhile.
  void Start(CommandContext& ctx, uint16_t slot, size_t count);

 private:
  struct Search {
    uint16_t slot;
    size_t count;
    const Command* command;
    uint64_t cursor = 0;
    std::set<std::string> found;
  };

  // Returns true if the search has ended and its reply is written.
  bool RunSlice(Search& search, RespWriter& reply) const;
  void Continue();

  Keyspace& keyspace_;
  Clients& clients_;
  Blocking& blocking_;
  std::map<uint64_t, Search> searches_;  // By client id.
  uint64_t served_last_ = 0;
  Timer timer_;
};

}  // namespace redoubt
