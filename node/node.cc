// The one place that knows every part. Each is handed what it needs, and adds its own commands,
// directives and INFO fields.
#include "node/node.h"

#include "common/log.h"
#include "common/process.h"
#include "common/version.h"
#include "node/acl/access_control.h"
#include "node/acl/acl_commands.h"
#include "node/admin/client_commands.h"
#include "node/admin/command_catalog.h"
#include "node/admin/command_statistics.h"
#include "node/admin/config_commands.h"
#include "node/admin/debug/debug_command.h"
#include "node/admin/key_transfer.h"
#include "node/admin/server_info.h"
#include "node/cluster/cluster.h"
#include "node/cluster/cluster_commands.h"
#include "node/commands/families.h"
#include "node/engine/clients/acceptor.h"
#include "node/engine/clients/authenticator.h"
#include "node/engine/clients/client_pause.h"
#include "node/engine/clients/clients.h"
#include "node/engine/clients/connection_commands.h"
#include "node/engine/clients/tls_settings.h"
#include "node/engine/config/config.h"
#include "node/engine/debug_registry.h"
#include "node/engine/dispatch/blocking.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/engine/dispatch/pipeline.h"
#include "node/engine/dispatch/request_notes.h"
#include "node/engine/dispatch/transactions.h"
#include "node/engine/info_registry.h"
#include "node/engine/shutdown.h"
#include "node/memory/housekeeping.h"
#include "node/memory/memory_limit.h"
#include "node/memory/memory_report.h"
#include "node/memory/memory_use.h"
#include "node/monitoring/client_description.h"
#include "node/monitoring/latency_monitor.h"
#include "node/monitoring/metrics_endpoint.h"
#include "node/monitoring/monitors.h"
#include "node/monitoring/slow_log.h"
#include "node/persistence/persistence.h"
#include "node/pubsub/pubsub.h"
#include "node/replication/replication.h"
#include "node/scripting/scripting.h"
#include "node/tracking/tracking.h"
#include "node/tracking/tracking_commands.h"

namespace redoubt {
namespace {

Status RenameCommands(Config& config, CommandTable& table) {
  for (const ConfigLine& line : config.Lines("rename-command")) {
    if (line.words.size() != 3)
      return Error("{}: rename-command takes a command and its new name", line.origin);
    REDOUBT_TRY(table.Rename(line.words[1], line.words[2]).WithContext(line.origin));
  }
  return Ok();
}

}  // namespace

Status RunNode(Config& config) {
  log::Notice("Redoubt {} is starting", RedoubtVersion());
  REDOUBT_TRY_ASSIGN(const std::unique_ptr<Reactor> owned_reactor,
                     Reactor::Create(config.Text("io-backend")));
  Reactor& reactor = *owned_reactor;
  // As in Redis, the number includes the reactor.
  REDOUBT_TRY(reactor.StartIoThreads(static_cast<int>(config.Integer("io-threads")) - 1,
                                     RequestAnnotator()));
  const bool sharded = config.Flag("cluster-enabled");
  if (sharded) REDOUBT_TRY(config.Set("databases", "1"));
  // Never destroyed: freeing millions of keys one by one would only delay the exit.
  static Keyspace& keyspace = *new Keyspace(static_cast<int>(config.Integer("databases")));
  InfoRegistry info;
  DebugRegistry debug;
  CommandTable table;
  for (const CommandFamily& family : DataCommandFamilies()) table.Add(family);

  Clients clients(reactor, config, info);
  Dispatcher dispatcher(keyspace, config);
  LatencyMonitor latency(config, table, dispatcher);
  ServerInfo server_info(reactor, config, info, table, clients, dispatcher);
  Blocking blocking(reactor, keyspace, info, clients, dispatcher);
  Pipeline pipeline(reactor, keyspace, table, clients, dispatcher, blocking);
  Transactions transactions(keyspace, table, clients, dispatcher);
  PubSub pubsub(keyspace, config, info, table, clients);
  Authenticator authenticator;
  ConnectionCommands connection_commands(table, clients, authenticator);
  TlsSettings tls(config);
  Acceptor acceptor(reactor, config, info, clients, authenticator, tls);
  Housekeeping housekeeping(reactor, keyspace, config, info, latency);
  Shutdown shutdown(reactor, config, table, clients, blocking);
  Persistence persistence(reactor, keyspace, config, info, table, clients, dispatcher, pipeline,
                          shutdown, latency);
  persistence.AddDebugSubcommands(debug);
  KeyTransfer key_transfer(table, config, tls);
  Replication replication(reactor, config, keyspace, info, debug, table, clients, dispatcher,
                          pipeline, blocking, shutdown, persistence.snapshots());
  std::optional<Cluster> cluster;
  MemoryUse memory(reactor, config, keyspace.freer(),
                   {[&] { return replication.backlog_bytes(); },
                    [&] { return replication.lag_bytes() + (cluster ? cluster->tail_bytes() : 0); },
                    [&] { return persistence.aof_buffer_bytes(); }});
  MemoryLimit memory_limit(reactor, keyspace, config, info, clients, dispatcher, memory, latency,
                           [&] { return replication.managed(); });
  MemoryReport memory_report(keyspace, config, info, table, clients, memory);

  Tracking tracking(reactor, keyspace, config, info, clients, dispatcher);
  ClientPause pause(reactor, keyspace, clients, dispatcher);
  const ClientDescriber describer(pubsub.subscriptions(), transactions, tracking);
  ClientCommands client_commands(table, clients, blocking, pause, describer, authenticator.users());
  AccessControl access(config, info, table, clients, dispatcher, authenticator,
                       pubsub.subscriptions(), describer);
  AclCommands acl_commands(table, access);
  TrackingCommands tracking_commands(table, clients, tracking);
  ConfigCommands config_commands(config, info, table);
  CommandCatalog catalog(table);
  DebugCommand debug_command(config, table, debug, housekeeping);
  SlowLog slow_log(config, table, dispatcher);
  Monitors monitors(table, clients, dispatcher);
  MetricsEndpoint site(reactor, config, info, table, authenticator.users(), tls, shutdown);
  Scripting scripting(reactor, keyspace, config, info, table, clients, dispatcher, monitors);
  scripting.AddDebugSubcommands(debug);
  persistence.SetFunctionStore(scripting);
  if (sharded) {
    cluster.emplace(reactor, config, keyspace, debug, table, clients, dispatcher, pipeline,
                    blocking, pubsub, persistence.snapshots(), replication);
    cluster->OnSlotsLost([&](Cluster::KeyFilter is_lost) {
      transactions.SpoilAll(is_lost);
      tracking.InvalidateAll();
    });
  }
  AddClusterCommands(table, sharded ? &*cluster : nullptr);
  AddCommandStatistics(info, config, table, dispatcher);
  AddKeyspaceInfo(info, keyspace, housekeeping.expirer());

  // A request's way through a turn.
  reactor.AddTurnStep([&] { pipeline.Run(); });
  reactor.AddTurnStep([&] { tracking.Broadcast(); });
  reactor.AddTurnStep([&] { keyspace.notifier().journal().Flush(); });
  reactor.AddTurnStep([&] { persistence.EndTurn(); });
  if (sharded) reactor.AddTurnStep([&] { cluster->EndTurn(); });
  reactor.AddTurnStep([&] { replication.BeforeRelease(); });
  reactor.AddTurnStep([&] { clients.Release(); });
  reactor.AddTurnStep([&] { replication.AfterRelease(); });

  REDOUBT_TRY(RenameCommands(config, table));
  REDOUBT_TRY(access.Start());
  REDOUBT_TRY(tls.Start());
  REDOUBT_TRY(acceptor.Open());
  REDOUBT_TRY(persistence.ClaimFiles());
  REDOUBT_TRY(replication.Start(std::string(server_info.run_id()), authenticator, tls));
  REDOUBT_TRY(site.Start());
  config.WarnAboutUnused();
  memory.MarkStartup();
  REDOUBT_TRY(persistence.Recover());
  log::Notice("Ready to accept connections on port {}, using {}",
              config.Integer(config.Integer("port") != 0 ? "port" : "tls-port"),
              reactor.backend_name());
  NotifySupervisor("READY=1");
  reactor.Run();
  reactor.CloseAll();
  log::Notice("Redoubt has stopped");
  return Ok();
}

}  // namespace redoubt
