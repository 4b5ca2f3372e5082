// Forwards the messages that are published here to every other shard's master, whose replication
// stream carries them to its replicas. A replica forwards them to its own master too. As always in
// pub/sub, a message that cannot be delivered is dropped.
//
// Invariant: in a `sync` group no message leaves before the writes that preceded it are replicated.
// Thread: the reactor's.
#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "node/cluster/peer_link.h"

namespace redoubt {

class AssignmentExecutor;
class PubSub;
class Role;

class PublishRelay {
 public:
  PublishRelay(Reactor& reactor, PubSub& pubsub, Role& role, const AssignmentExecutor& executor);

  // Call this after each new assignment.
  void Refresh();
  void EndTurn();

  uint64_t overflows() const { return overflows_; }

 private:
  struct Destination {
    HostPort address;
    std::unique_ptr<PeerLink> link;  // Null until there is something to send.
    MonoTime next_dial_at;
    MonoTime next_warning_at;
  };
  // One turn's messages.
  struct Batch {
    size_t bytes;
    uint64_t offset;
  };

  bool Take(std::string_view channel, std::string_view message);
  void SendTo(Destination& destination, std::string_view requests);
  void Inspect(Destination& destination);

  Reactor& reactor_;
  Role& role_;
  const AssignmentExecutor& executor_;
  std::vector<Destination> destinations_;
  bool was_master_ = false;
  ByteBuffer waiting_;
  std::deque<Batch> batches_;  // They cover the front of `waiting_`, and `fresh_bytes_` the rest.
  size_t fresh_bytes_ = 0;
  uint64_t overflows_ = 0;
};

}  // namespace redoubt
