#include "node/replication/role.h"

#include "common/log.h"
#include "node/commands/command_table.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/dispatch/blocking.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

bool AwaitsShutdown(const Client& client) {
  return client.waiting == Client::Waiting::kBlocked &&
         client.last_command->spec.name == "shutdown";
}

Role::Role(Reactor& reactor, Config& config, Keyspace& keyspace, Clients& clients,
           Pipeline& pipeline, Blocking& blocking, Snapshots& snapshots)
    : reactor_(reactor),
      keyspace_(keyspace),
      clients_(clients),
      pipeline_(pipeline),
      blocking_(blocking),
      snapshots_(snapshots),
      append_only_(config.Flag("appendonly")),
      ping_seconds_(config.Integer("repl-ping-replica-period")),
      backlog_ttl_seconds_(config.Integer("repl-backlog-ttl")),
      on_replay_error_(config.Text("propagation-error-behavior")),
      read_only_(config.Flag("replica-read-only")),
      directives_(config),
      history_(keyspace.notifier().journal(), snapshots),
      snapshot_port_(config, keyspace, snapshots,
                     [this](ReplicationPoint point) { OnSnapshotLoaded(std::move(point)); }),
      source_(reactor, history_.stream(), snapshot_port_, directives_.settings()),
      tick_(reactor, WhileBusy::kRun),
      backlog_tick_(reactor) {
  config.OnChange("appendonly", [this] {
    Refresh();
    return Ok();
  });
  tick_.Every(Seconds(1), [this] { Tick(); });
  backlog_tick_.Every(Seconds(1), [this] { FreeUnusedBacklog(); });
  Refresh();
}

void Role::BecomeMaster() {
  if (is_master()) return;
  Leave();
  snapshots_.GiveUpDroppedData();
  source_.DropAll("it has to learn the new replication id");
  history_.Originate();
  directives_.SetMaster(std::nullopt);
  had_replicas_at_ = reactor_.clock().Now();
  if (!paused_for(Pause::kRecovery)) {
    log::Notice("This node is now a master, from offset {}", history_.stream().offset());
  }
  Enter(Kind::kMaster);
}

void Role::Follow(const Upstream& upstream, std::optional<Epoch> data_epoch) {
  catch_up_.Follow(data_epoch, upstream.claim.has_value());
  if (kind_ == Kind::kReplica && upstream_ == upstream) return TakeEpochIfReached();
  Leave();
  upstream_ = upstream;
  directives_.SetMaster(upstream.address);
  log::Notice("This node is now a replica of {}", ToString(upstream.address));
  Enter(Kind::kReplica);
}

void Role::Stop() {
  if (kind_ == Kind::kStopped) return;
  Leave();
  Enter(Kind::kStopped);
}

void Role::BecomeAsConfigured() {
  const std::optional<HostPort> master = directives_.master();
  master ? Follow({*master}) : BecomeMaster();
}

void Role::Leave() {
  StopFollowing();
  if (!is_master()) return;
  history_.StopOriginating();
  link_lost_at_.reset();
  catch_up_.Reset();
  for (const auto& [id, client] : clients_.all()) {
    if (AwaitsShutdown(*client)) continue;
    blocking_.Fail(*client,
                   "UNBLOCKED force unblock from blocking operation, instance state changed "
                   "(master -> replica?)");
  }
}

void Role::Enter(Kind kind) {
  kind_ = kind;
  Refresh();
}

void Role::ForgetObstacle() {
  if (follower_ != nullptr) follower_->ForgetObstacle();
}

void Role::SetLapsed(bool lapsed) {
  lapsed_ = lapsed;
  keyspace_.SetHold(Hold::kLapsed, lapsed);
}

void Role::SetPause(Pause reason, bool paused) {
  if (paused == paused_for(reason)) return;
  pauses_ ^= static_cast<uint8_t>(reason);
  Refresh();
}

void Role::OnRecovered(const Recovery& recovery) {
  history_.Restore(recovery);
  if (history_.stream().offset() == 0 && history_.data_epoch() == 0 && directives_.managed() &&
      keyspace_.KeyCount() > 0) {
    // Members are ranked by offset, and data from before any stream must outrank no data.
    history_.stream().StartAt(ReplicationStream::NewId(), 1);
    history_.stream().Deactivate();
  }
  SetPause(Pause::kRecovery, false);
}

void Role::OnDataDropped() {
  source_.DropAll("this node's data was dropped");
  catch_up_.Reset();
  history_.OnLoaded({ReplicationStream::NewId()});
  history_.Deactivate();
}

void Role::Refresh() {
  keyspace_.SetHold(Hold::kReplica, !is_master());
  keyspace_.SetHold(Hold::kSwitchover, paused());
  // WAITAOF measures in offsets.
  if (append_only_ && !paused_for(Pause::kRecovery)) history_.Activate();
  if (kind_ != Kind::kReplica || paused_for(Pause::kShutdown) || paused_for(Pause::kRecovery)) {
    StopFollowing();
  } else if (follower_ == nullptr) {
    follower_ = std::make_unique<Follower>(
        reactor_, upstream_, history_.stream(), snapshot_port_, directives_.settings(),
        [this](SyncAttempt::Synced synced) { OnSynced(std::move(synced)); });
  }
  for (const auto& changed : on_change_) changed();
}

void Role::StopFollowing() {
  if (link_ != nullptr) {
    link_->Abandon();
    OnLinkEnded();
  }
  follower_.reset();
}

void Role::OnLinkEnded() {
  if (link_->diverged()) {
    source_.DropAll("this node needs a full sync");
    history_.Disown();
  }
  link_ = nullptr;
  link_lost_at_ = reactor_.clock().Now();
}

void Role::OnSnapshotLoaded(ReplicationPoint point) {
  source_.DropAll("this node's data was replaced");
  point.data_epoch = catch_up_.snapshot_epoch().value();
  history_.OnLoaded(std::move(point));
}

void Role::OnSynced(SyncAttempt::Synced synced) {
  if (synced.id != history_.stream().id()) {
    source_.DropAll("it has to learn the new replication id");
    history_.Rename(std::move(synced.id));
  }
  catch_up_.OnLinkUp(synced.epoch_start);
  upstream_.takes_over = false;
  const auto on_lost = [this](const Status& cause, bool our_fault) {
    OnLinkEnded();
    follower_->OnLinkLost(cause, our_fault);
  };
  const MasterLink::Environment environment{reactor_,   clients_,        pipeline_,
                                            history_,   directives_,     on_replay_error_,
                                            read_only_, failed_commands_};
  link_ = &reactor_.Add(std::move(synced.socket),
                        std::make_unique<MasterLink>(environment, synced.early_input, on_lost));
  link_->SetFilter(std::move(synced.filter));
  TakeEpochIfReached();
}

void Role::TakeEpochIfReached() {
  if (link_ == nullptr) return;
  if (const std::optional<Epoch> epoch = catch_up_.OnApplied(history_.stream().offset())) {
    history_.SetDataEpoch(epoch->value());
  }
}

void Role::EndTurn() {
  if (link_ != nullptr) link_->Apply();
  FeedLinks();
  source_.StartFullSyncIfDue();
}

void Role::FeedLinks() {
  Acknowledge(false);
  source_.Pump();
}

void Role::Acknowledge(bool always) {
  if (link_ == nullptr) return;
  TakeEpochIfReached();
  link_->Acknowledge(snapshots_.SyncedOffset(), always);
}

void Role::Tick() {
  const MonoTime now = reactor_.clock().Now();
  const Duration timeout = directives_.settings().timeout;
  source_.Tick(now);
  if (follower_ != nullptr) follower_->Tick(now);
  if (link_ != nullptr && now - link_->heard_at() > timeout) {
    link_->Fail(Error("it has been silent for longer than repl-timeout ({} s)", ToSeconds(timeout)),
                false);
  }
  Acknowledge(true);
  if (is_master() && !paused() && !source_.links().empty()) PingReplicas(now);
}

void Role::PingReplicas(MonoTime now) {
  had_replicas_at_ = now;
  // A ping that no replica gets would put this node ahead of its successor.
  if (++seconds_since_ping_ < ping_seconds_ || keyspace_.held(Hold::kClientPause)) return;
  seconds_since_ping_ = 0;
  history_.AppendSignal({"PING"});
}

void Role::FreeUnusedBacklog() {
  if (!is_master() || paused() || !source_.links().empty()) return;
  const bool needed = append_only_ || directives_.managed() || backlog_ttl_seconds_ == 0;
  if (needed || !history_.stream().active()) return;
  if (ToSeconds(reactor_.clock().Now() - had_replicas_at_) < backlog_ttl_seconds_) return;
  log::Notice("Freeing the replication backlog, after {} s without replicas", backlog_ttl_seconds_);
  history_.Deactivate();
}

}  // namespace redoubt
