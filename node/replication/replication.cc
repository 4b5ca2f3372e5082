#include "node/replication/replication.h"

#include "node/engine/config/config.h"
#include "node/engine/debug_registry.h"
#include "node/engine/shutdown.h"

namespace redoubt {

Replication::Replication(Reactor& reactor, Config& config, Keyspace& keyspace, DebugRegistry& debug,
                         CommandTable& table, Clients& clients, Dispatcher& dispatcher,
                         Pipeline& pipeline, Blocking& blocking, Shutdown& shutdown,
                         Snapshots& snapshots)
    : role_(reactor, config, keyspace, clients, pipeline, blocking, snapshots),
      local_expiry_(reactor, config, keyspace),
      admission_(reactor, config, clients, dispatcher, role_),
      waits_(reactor, table, clients, blocking, snapshots, role_) {
  // From this step on, nothing is written or acknowledged that the last save would lack.
  shutdown.AddStep(
      Shutdown::Stage::kAwaitReplicas,
      [this, &timeout = config.Integer("shutdown-timeout")](const auto& options, auto done) {
        role_.SetPause(Role::Pause::kShutdown, true);
        waits_.AwaitAll(Seconds(options.now ? 0 : timeout), [done] { done(Ok()); });
      });
  shutdown.OnCalledOff([this] { role_.SetPause(Role::Pause::kShutdown, false); });
  debug.Add("change-repl-id", "", "Take a new replication id, so that no replica can continue.",
            [&history = role_.history()](CommandContext& ctx, ArgParser&) {
              history.stream().active() ? history.Disown() : history.Deactivate();
              ctx.reply().Ok();
              return Ok();
            });
}

void Replication::EndTurn() {
  waits_.EndTurn();
  role_.EndTurn();
}

void Replication::ServeLinks() {
  waits_.EndTurn();
  role_.FeedLinks();
}

size_t Replication::backlog_bytes() { return role_.history().stream().backlog().memory_bytes(); }

size_t Replication::lag_bytes() {
  const size_t configured = role_.directives().configured_backlog_bytes();
  size_t bytes = backlog_bytes() - std::min(backlog_bytes(), configured);
  for (const auto& link : role_.source().links()) bytes += link->connection().output().capacity();
  return bytes;
}

}  // namespace redoubt
