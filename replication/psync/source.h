// Serves the stream to replicas, on a master or on a replica that has replicas of its own. Its work
// is per turn and per link, never per command.
//
// Invariant: the backlog keeps its configured size, and whatever more a link has yet to send.
// Thread: the reactor's.
#pragma once

#include <memory>
#include <vector>

#include "common/net/reactor.h"
#include "replication/psync/dataset.h"
#include "replication/psync/replica_link.h"
#include "replication/psync/snapshot_feed.h"
#include "replication/psync/stream.h"

namespace redoubt {

class Source {
 public:
  struct Stats {
    uint64_t full_syncs = 0;
    uint64_t partial_syncs = 0;
    uint64_t partial_syncs_refused = 0;
    uint64_t dropped_for_lag = 0;
  };
  using Links = std::vector<std::unique_ptr<ReplicaLink>>;

  Source(Reactor& reactor, ReplicationStream& stream, SnapshotMaker& maker,
         const ReplicationSettings& settings)
      : reactor_(reactor), stream_(stream), maker_(maker), settings_(settings), wake_(reactor) {}

  // AddContinuing accepts a partial resync, and AddForFullSync a full one. Both send the reply to
  // PSYNC. The connection's owner calls OnDrained and Remove from then on.
  //
  // The caller has checked that the stream CanContinue from `offset`. A group's member is also told
  // `epoch_start`, the offset from which its data is of this node's epoch; see CatchUpRule.
  ReplicaLink& AddContinuing(Connection& connection, ReplicaTraits traits, ReplOffset offset,
                             ReplOffset epoch_start);
  ReplicaLink& AddForFullSync(Connection& connection, ReplicaTraits traits);
  void OnDrained(const ReplicaLink& link);
  void Remove(const ReplicaLink& link);

  // Call this once a turn, when the stream has all of that turn's bytes.
  void Pump();
  // Call this after Pump, and only between commands, because it takes a snapshot of the data.
  void StartFullSyncIfDue();
  // Call this about once a second.
  void Tick(MonoTime now);
  void DropAll(std::string_view reason);

  const Links& links() const { return links_; }
  Stats& stats() { return stats_; }

 private:
  ReplicaLink& Add(Connection& connection, ReplicaTraits traits);
  MonoTime FullSyncDueAt(size_t waiting, bool diskless) const;
  void EnforceLimit(ReplicaLink& link, MonoTime now);
  void TrimBacklog();

  Reactor& reactor_;
  ReplicationStream& stream_;
  SnapshotMaker& maker_;
  const ReplicationSettings& settings_;
  Links links_;
  std::unique_ptr<SnapshotFeed> feed_;
  Stats stats_;
  ReplOffset pumped_to_ = 0;

  std::optional<MonoTime> waiting_since_;  // When the first link began to wait for a snapshot.
  // The pause before the next snapshot. If writes come faster than a replica can sync, its link is
  // closed and it asks again, which would otherwise fork the node over and over.
  Duration backoff_{};
  MonoTime backoff_until_;
  Timer wake_;
};

}  // namespace redoubt
