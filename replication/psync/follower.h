// Connects a replica to its master, and connects it again whenever the link is lost.
//
// Thread: the reactor's.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "common/net/redialer.h"
#include "replication/psync/sync_attempt.h"

namespace redoubt {

class Follower {
 public:
  // The callee takes over the socket, applies the stream, and calls OnLinkLost when that ends.
  using OnSynced = std::function<void(SyncAttempt::Synced)>;

  Follower(Reactor& reactor, Upstream upstream, const ReplicationStream& stream,
           SnapshotLoader& loader, const ReplicationSettings& settings, OnSynced on_synced);

  // With `our_fault` the same is likely to happen again, so the next try comes late.
  void OnLinkLost(const Status& cause, bool our_fault);
  // Asks for a snapshot again, though the last one could not be loaded.
  void ForgetObstacle() { obstacle_ = {}; }
  // Call this about once a second.
  void Tick(MonoTime now);

  bool dialing() const { return redialer_.dialing(); }
  // Null unless one is under way.
  const SyncAttempt* attempt() const { return attempt_.get(); }
  // Whether the master was reached, and refused the link.
  bool was_refused() const { return was_refused_; }

 private:
  void Dial();
  void OnDialed(Result<Fd> socket);
  void OnAttemptEnded(Result<SyncAttempt::Synced> outcome);
  void Retry(const Status& cause, bool costly);
  Duration RetryDelay(bool costly);

  Reactor& reactor_;
  Upstream upstream_;
  const ReplicationStream& stream_;
  SnapshotLoader& loader_;
  const ReplicationSettings& settings_;
  OnSynced on_synced_;
  Redialer redialer_;
  Timer retry_;
  std::unique_ptr<SyncAttempt> attempt_;
  SyncObstacle obstacle_;
  MonoTime synced_at_;
  int failures_ = 0;
  int costly_failures_ = 0;
  bool was_refused_ = false;
  std::string last_cause_;  // A cause is logged only when it changes.
};

}  // namespace redoubt
