// What the node is in the data plane, and the changes between those states. REPLICAOF, FAILOVER and
// the sentinels' assignments all come down to the three calls here.
//
// Invariant: only a master appends to the stream or removes keys by itself, and only while it is
// not paused. Only a replica has a link to a master.
// Thread: the reactor's.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "node/replication/directives.h"
#include "node/replication/history.h"
#include "node/replication/master_link.h"
#include "node/replication/snapshot_port.h"
#include "replication/agent/catch_up_rule.h"
#include "replication/psync/follower.h"
#include "replication/psync/source.h"

namespace redoubt {

class Blocking;
class Keyspace;

// Its SHUTDOWN may be why the master steps down, and its connection lasts until the exit.
bool AwaitsShutdown(const Client& client);

class Role {
 public:
  enum class Kind {
    kMaster,
    kReplica,
    kStopped,  // A group's member without a role: just started, or in a failover.
  };
  // Why the data must stand still. The last two also keep a replica from following.
  enum class Pause : uint8_t { kSwitchover = 1, kFailover = 2, kShutdown = 4, kRecovery = 8 };

  Role(Reactor& reactor, Config& config, Keyspace& keyspace, Clients& clients, Pipeline& pipeline,
       Blocking& blocking, Snapshots& snapshots);

  const Clock& clock() const { return reactor_.clock(); }

  // Each does nothing if the node is that already.
  void BecomeMaster();
  // Once the link has reached the start of `data_epoch`, if one is given, the data is of that
  // epoch.
  void Follow(const Upstream& upstream, std::optional<Epoch> data_epoch = std::nullopt);
  void Stop();
  // A change of role would now abandon the only data that the node can offer.
  bool must_finish_load() const { return snapshots_.replacing_dropped_data(); }
  // A master or a replica, as `replicaof` says.
  void BecomeAsConfigured();

  void ForgetObstacle();

  // A group's master that has gone without its lease for a while may have been replaced.
  void SetLapsed(bool lapsed);
  void SetPause(Pause reason, bool paused);
  void OnRecovered(const Recovery& recovery);
  // From here on the node ranks as one that has never had data.
  void OnDataDropped();
  // Runs after every change of kind or pause.
  void OnChange(std::function<void()> changed) { on_change_.push_back(std::move(changed)); }

  // Once a turn, after its effects were flushed.
  void EndTurn();
  // The part of EndTurn that leaves the data alone: it acknowledges to the master, and sends the
  // replicas what they lack of the stream.
  void FeedLinks();

  Kind kind() const { return kind_; }
  bool is_master() const { return kind_ == Kind::kMaster; }
  // Whether it tells clients and probes that it is master.
  bool claims_master() const { return is_master() && !lapsed_; }
  const agent::CatchUpRule& catch_up() const { return catch_up_; }
  bool paused() const { return pauses_ != 0; }
  bool paused_for(Pause reason) const { return (pauses_ & static_cast<uint8_t>(reason)) != 0; }
  // Of a replica.
  const Upstream& upstream() const { return upstream_; }
  const Follower* follower() const { return follower_.get(); }
  // Null unless the link is up.
  const MasterLink* link() const { return link_; }
  // Nothing if it has never been up.
  std::optional<MonoTime> link_lost_at() const { return link_lost_at_; }
  uint64_t& failed_commands() { return failed_commands_; }

  Keyspace& keyspace() { return keyspace_; }
  ReplicationDirectives& directives() { return directives_; }
  History& history() { return history_; }
  Source& source() { return source_; }

 private:
  void Leave();
  void Enter(Kind kind);
  void Refresh();
  void StopFollowing();
  void OnSnapshotLoaded(ReplicationPoint point);
  void OnSynced(SyncAttempt::Synced synced);
  void TakeEpochIfReached();
  void OnLinkEnded();
  void Acknowledge(bool always);
  void Tick();
  void PingReplicas(MonoTime now);
  void FreeUnusedBacklog();

  Reactor& reactor_;
  Keyspace& keyspace_;
  Clients& clients_;
  Pipeline& pipeline_;
  Blocking& blocking_;
  Snapshots& snapshots_;
  const bool& append_only_;
  const int64_t& ping_seconds_;
  const int64_t& backlog_ttl_seconds_;
  const std::string& on_replay_error_;
  const bool& read_only_;

  ReplicationDirectives directives_;
  History history_;
  SnapshotPort snapshot_port_;
  Source source_;

  Kind kind_ = Kind::kStopped;
  bool lapsed_ = false;
  uint8_t pauses_ = static_cast<uint8_t>(Pause::kRecovery);
  std::vector<std::function<void()>> on_change_;
  // It keeps the links alive, so it runs during a slow script too.
  Timer tick_;
  Timer backlog_tick_;
  int64_t seconds_since_ping_ = 0;
  MonoTime had_replicas_at_ = reactor_.clock().Now();

  Upstream upstream_;
  agent::CatchUpRule catch_up_;
  std::unique_ptr<Follower> follower_;
  MasterLink* link_ = nullptr;  // The reactor owns it.
  std::optional<MonoTime> link_lost_at_;
  uint64_t failed_commands_ = 0;
};

}  // namespace redoubt
