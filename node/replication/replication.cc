#include "node/replication/replication.h"

#include "node/engine/config/config.h"
#include "node/engine/debug_registry.h"
#include "node/engine/shutdown.h"
#include "node/replication/ack_waits.h"
#include "node/replication/link_commands.h"
#include "node/replication/local_expiry.h"
#include "node/replication/replication_status.h"

namespace redoubt {

class Replication::Parts final : public ReplicationObserver {
 public:
  Parts(Reactor& reactor, Config& config, Keyspace& keyspace, InfoRegistry& info,
        CommandTable& table, Clients& clients, Dispatcher& dispatcher, Pipeline& pipeline,
        Blocking& blocking, Snapshots& snapshots)
      : role(reactor, config, keyspace, clients, pipeline, blocking, snapshots),
        local_expiry(reactor, config, keyspace),
        admission(reactor, config, clients, dispatcher, role),
        executor(reactor, config, clients, role, admission),
        link_commands(reactor, table, clients, role, executor),
        role_commands(reactor, table, role, executor),
        waits(reactor, table, clients, blocking, snapshots, role),
        status(config, table, info, role, admission, executor, role_commands),
        reactor_(reactor) {}

  std::optional<ReplicationPoint> Point() override { return role.history().Point(); }
  uint64_t Offset() override { return role.history().stream().offset(); }
  int StreamDb() override { return role.history().stream_db(); }
  uint64_t Incarnation() override { return executor.assignment().self.incarnation; }
  void OnRecovered(const Recovery& recovery) override {
    role.OnRecovered(recovery);
    executor.OnRecovered(recovery);
  }
  void OnDataDropped() override { role.OnDataDropped(); }
  void OnDiskFailed(bool failed) override { executor.SetDiskFailed(failed); }
  void OnFork(bool begins) override { executor.OnFork(begins); }
  // The turn's steps look at both.
  void OnAofSynced() override { reactor_.RequestTurn(); }
  void OnChildEnded() override { reactor_.RequestTurn(); }

  void AddShutdownSteps(Shutdown& shutdown, const int64_t& timeout_seconds) {
    const auto patience = [&timeout_seconds](const Shutdown::Options& options) {
      return Seconds(options.now ? 0 : timeout_seconds);
    };
    shutdown.AddStep(Shutdown::Stage::kHandOver, [=, this](const auto& options, auto done) {
      if (patience(options) == Seconds(0)) return done(Ok());
      executor.HandOver(patience(options), [done] { done(Ok()); });
    });
    // From here on nothing is written or acknowledged that the last save would lack.
    shutdown.AddStep(Shutdown::Stage::kAwaitReplicas, [=, this](const auto& options, auto done) {
      role.SetPause(Role::Pause::kShutdown, true);
      waits.AwaitAll(patience(options), [done] { done(Ok()); });
    });
    shutdown.OnCalledOff([this] { role.SetPause(Role::Pause::kShutdown, false); });
  }

  Role role;
  LocalExpiry local_expiry;
  Admission admission;
  AssignmentExecutor executor;
  LinkCommands link_commands;
  RoleCommands role_commands;
  AckWaits waits;
  ReplicationStatus status;

 private:
  Reactor& reactor_;
};

Replication::Replication(Reactor& reactor, Config& config, Keyspace& keyspace, InfoRegistry& info,
                         DebugRegistry& debug, CommandTable& table, Clients& clients,
                         Dispatcher& dispatcher, Pipeline& pipeline, Blocking& blocking,
                         Shutdown& shutdown, Snapshots& snapshots)
    : parts_(std::make_unique<Parts>(reactor, config, keyspace, info, table, clients, dispatcher,
                                     pipeline, blocking, snapshots)) {
  snapshots.SetObserver(*parts_);
  parts_->AddShutdownSteps(shutdown, config.Integer("shutdown-timeout"));
  debug.Add("change-repl-id", "", "Take a new replication id, so that no replica can continue.",
            [&history = parts_->role.history()](CommandContext& ctx, ArgParser&) {
              history.stream().active() ? history.Disown() : history.Deactivate();
              ctx.reply().Ok();
              return Ok();
            });
}

Replication::~Replication() = default;

Status Replication::Start(std::string run_id, Authenticator& authenticator, TlsSettings& tls) {
  return parts_->executor.Start(std::move(run_id), authenticator, tls);
}

void Replication::BeforeRelease() {
  parts_->waits.EndTurn();
  parts_->role.EndTurn();
  parts_->role_commands.EndTurn();
  parts_->admission.CountReplicas();
}

void Replication::AfterRelease() { parts_->executor.EndTurn(); }

bool Replication::managed() const { return parts_->role.directives().managed(); }

Role& Replication::role() { return parts_->role; }

AssignmentExecutor& Replication::executor() { return parts_->executor; }

size_t Replication::backlog_bytes() const {
  return parts_->role.history().stream().backlog().memory_bytes();
}

size_t Replication::lag_bytes() const {
  const size_t configured = parts_->role.directives().configured_backlog_bytes();
  size_t bytes = backlog_bytes() - std::min(backlog_bytes(), configured);
  for (const auto& link : parts_->role.source().links())
    bytes += link->connection().output().capacity();
  return bytes;
}

}  // namespace redoubt
