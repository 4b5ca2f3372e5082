// The one place that knows every part. Each is handed what it needs, and adds its own commands,
// directives and INFO fields.
#include "node/node.h"

#include <optional>

#include "node/acl/access_control.h"
#include "node/acl/acl_commands.h"
#include "node/admin/client_commands.h"
#include "node/admin/command_catalog.h"
#include "node/admin/command_statistics.h"
#include "node/admin/config_commands.h"
#include "node/admin/debug/debug_command.h"
#include "node/admin/info_command.h"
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
#include "node/group/assignment_executor.h"
#include "node/memory/housekeeping.h"
#include "node/memory/memory_limit.h"
#include "node/memory/memory_report.h"
#include "node/memory/memory_use.h"
#include "node/monitoring/client_description.h"
#include "node/monitoring/command_log.h"
#include "node/monitoring/latency_monitor.h"
#include "node/monitoring/metrics_endpoint.h"
#include "node/monitoring/monitors.h"
#include "node/persistence/persistence.h"
#include "node/pubsub/pubsub.h"
#include "node/replication/link_commands.h"
#include "node/replication/replication.h"
#include "node/replication/replication_status.h"
#include "node/scripting/scripting.h"
#include "node/sessions/session_commands.h"
#include "node/sessions/sessions.h"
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

std::unique_ptr<Keyspace> MakeKeyspace(Config& config, const Clock& clock) {
  if (config.Flag("cluster-enabled")) REDOUBT_CHECK(config.Set("databases", "1").ok());
  return std::make_unique<Keyspace>(static_cast<int>(config.Integer("databases")), clock);
}

CommandTable DataCommands() {
  CommandTable table;
  for (const CommandFamily& family : DataCommandFamilies()) table.Add(family);
  return table;
}

}  // namespace

// The members are in the order of construction, which is also the order of INFO's fields. Where a
// part has to call one that is built after it, it is given this object as an interface.
class Node::Parts final : private Dispatcher::Delegate, private ReplicationObserver {
 public:
  Parts(Reactor& reactor, Config& config) : reactor_(reactor), config_(config) {
    if (config.Flag("cluster-enabled")) {
      cluster_.emplace(reactor, config, keyspace_, info_, debug_, table_, clients_, dispatcher_,
                       pipeline_, blocking_, pubsub_, persistence_.snapshots(), role_, group_,
                       transactions_, tracking_);
    }
    AddClusterCommands(table_, cluster_ ? &*cluster_ : nullptr);
    persistence_.AddDebugSubcommands(debug_);
    scripting_.AddDebugSubcommands(debug_);
    scripting_.AddInfo(info_);
    AddCommandStatistics(info_, config, table_, dispatcher_);
    AddKeyspaceInfo(info_, keyspace_, housekeeping_.expirer());
    AddTurnSteps();
    AddBusySteps();
  }

  // A connection tells its part that it has closed, so it must go first.
  ~Parts() override { reactor_.CloseAll(); }

  Status Start() {
    // As in Redis, the number includes the reactor.
    REDOUBT_TRY(reactor_.StartIoThreads(static_cast<int>(config_.Integer("io-threads")) - 1,
                                        RequestAnnotator()));
    REDOUBT_TRY(RenameCommands(config_, table_));
    REDOUBT_TRY(access_.Start());
    REDOUBT_TRY(tls_.Start());
    REDOUBT_TRY(acceptor_.Open());
    REDOUBT_TRY(persistence_.ClaimFiles());
    REDOUBT_TRY(group_.Start(std::string(server_info_.run_id()), authenticator_, tls_,
                             cluster_ ? &*cluster_ : nullptr));
    REDOUBT_TRY(metrics_.Start());
    config_.WarnAboutUnused();
    memory_.MarkStartup();
    return persistence_.Recover();
  }

  void KeepDataAtExit() {
    // The pointer stays where a leak checker can find it.
    [[maybe_unused]] static Keyspace* volatile kept;
    kept = owned_keyspace_.release();
  }

 private:
  // A request's way through a turn.
  void AddTurnSteps() {
    reactor_.AddTurnStep([this] { pipeline_.Run(); });
    reactor_.AddTurnStep([this] { tracking_.Broadcast(); });
    reactor_.AddTurnStep([this] { keyspace_.notifier().journal().Flush(); });
    reactor_.AddTurnStep([this] { persistence_.EndTurn(); });
    if (cluster_) reactor_.AddTurnStep([this] { cluster_->EndTurn(); });
    reactor_.AddTurnStep([this] { replication_.EndTurn(); });
    reactor_.AddTurnStep([this] { role_commands_.EndTurn(); });
    reactor_.AddTurnStep([this] { replication_.admission().CountReplicas(); });
    reactor_.AddTurnStep([this] { clients_.Release(); });
    reactor_.AddTurnStep([this] { group_.EndTurn(); });
  }

  // What is left of a turn while a slow script is half done. Other clients get BUSY, or run the few
  // commands that are allowed. Writes from before the script still reach the disk and the replicas,
  // and their replies leave under the usual rules, which also notice a lost lease.
  void AddBusySteps() {
    reactor_.AddBusyStep([this] { shutdown_.StopIfAskedNotToSave(); });
    reactor_.AddBusyStep([this] { pipeline_.RunWhileBusy(); });
    reactor_.AddBusyStep([this] { tracking_.Broadcast(); });
    reactor_.AddBusyStep([this] { keyspace_.notifier().journal().Flush(); });
    reactor_.AddBusyStep([this] { persistence_.FlushAof(); });
    reactor_.AddBusyStep([this] { replication_.ServeLinks(); });
    reactor_.AddBusyStep([this] { replication_.admission().CountReplicas(); });
    // A message may tell of a write that the script has not yet given to the replicas.
    reactor_.AddBusyStep([this] { clients_.Release(Clients::Messages::kKeep); });
    reactor_.AddBusyStep([this] { group_.TendLease(); });
  }

  void DiscardTransaction(Client& client) override { transactions_.End(client); }
  uint32_t ScriptFlagsOf(const Command& command, Args args) override {
    return scripting_.FlagsOf(command, args);
  }

  std::optional<ReplicationPoint> Point() override { return role_.history().Point(); }
  uint64_t Offset() override { return role_.history().stream().offset(); }
  int StreamDb() override { return role_.history().stream_db(); }
  uint64_t Incarnation() override { return group_.assignment().self.incarnation.value(); }
  std::vector<std::string> SessionRecords() override { return sessions_.store().Save(); }
  void ReplaceSessionRecords(const std::vector<std::string>& payloads) override {
    sessions_.store().Load(payloads);
  }
  void OnRecovered(const Recovery& recovery) override {
    role_.OnRecovered(recovery);
    group_.OnRecovered(recovery);
  }
  void OnDataDropped() override { role_.OnDataDropped(); }
  void OnDiskFailed(bool failed) override { group_.SetDiskFailed(failed); }
  void OnFork(bool begins) override { group_.OnFork(begins); }
  // The turn's steps look at both.
  void OnAofSynced() override { reactor_.RequestTurn(); }
  void OnChildEnded() override { reactor_.RequestTurn(); }

  Reactor& reactor_;
  Config& config_;
  const Clock& clock_ = reactor_.clock();
  std::unique_ptr<Keyspace> owned_keyspace_ = MakeKeyspace(config_, clock_);
  Keyspace& keyspace_ = *owned_keyspace_;

  // The engine, and the registries to which every part adds.
  InfoRegistry info_;
  DebugRegistry debug_;
  CommandTable table_ = DataCommands();
  Clients clients_{reactor_, config_, info_};
  Dispatcher dispatcher_{keyspace_, config_, *this};
  LatencyMonitor latency_{clock_, config_, table_, dispatcher_};
  ServerInfo server_info_{reactor_, config_, info_, table_, clients_, dispatcher_};
  Blocking blocking_{reactor_, keyspace_, info_, clients_, dispatcher_};
  Pipeline pipeline_{reactor_, keyspace_, table_, clients_, dispatcher_, blocking_};
  Transactions transactions_{keyspace_, table_, clients_, dispatcher_};
  PubSub pubsub_{keyspace_, config_, info_, table_, clients_};
  Authenticator authenticator_;
  ConnectionCommands connection_commands_{table_, clients_, authenticator_,
                                          config_.Text("availability-zone")};
  TlsSettings tls_{config_};
  Acceptor acceptor_{reactor_, config_, info_, clients_, authenticator_, tls_};
  Housekeeping housekeeping_{reactor_, keyspace_, config_, info_, latency_};
  Shutdown shutdown_{reactor_, config_, table_, clients_, blocking_};

  // Scripts, the disk, and replication.
  Monitors monitors_{table_, clients_, dispatcher_};
  Scripting scripting_{reactor_, keyspace_, config_, table_, clients_, dispatcher_, monitors_};
  Persistence persistence_{reactor_,    keyspace_, config_,   info_,    table_,     clients_,
                           dispatcher_, pipeline_, shutdown_, latency_, scripting_, *this};
  Replication replication_{reactor_,
                           config_,
                           keyspace_,
                           debug_,
                           table_,
                           clients_,
                           dispatcher_,
                           pipeline_,
                           blocking_,
                           shutdown_,
                           persistence_.snapshots()};
  Role& role_ = replication_.role();
  AssignmentExecutor group_{reactor_,  config_, clients_,
                            shutdown_, role_,   replication_.admission()};
  LinkCommands link_commands_{reactor_, table_, clients_, role_, group_};
  RoleCommands role_commands_{reactor_, table_, role_, group_};
  ReplicationStatus replication_status_{
      config_, table_, info_, role_, replication_.admission(), group_, role_commands_};
  std::optional<Cluster> cluster_;

  // Memory.
  MemoryUse memory_{
      reactor_,
      config_,
      keyspace_.freer(),
      {[this] { return replication_.backlog_bytes(); },
       [this] { return replication_.lag_bytes() + (cluster_ ? cluster_->tail_bytes() : 0); },
       [this] { return persistence_.aof_buffer_bytes(); },
       [this] { return persistence_.snapshot_overhead_bytes(); }}};
  MemoryLimit memory_limit_{reactor_, keyspace_, config_,
                            info_,    clients_,  dispatcher_,
                            memory_,  latency_,  [this] { return role_.directives().managed(); }};
  MemoryReport memory_report_{keyspace_, config_, info_, table_, clients_, memory_};

  // Clients' features, access control, and administration.
  Tracking tracking_{reactor_, keyspace_, config_, info_, clients_, dispatcher_};
  ClientPause pause_{reactor_, keyspace_, clients_, dispatcher_};
  const ClientDescriber describer_{clock_, pubsub_.subscriptions(), transactions_, tracking_};
  ClientCommands client_commands_{table_, clients_,   blocking_,
                                  pause_, describer_, authenticator_.users()};
  AccessControl access_{
      config_,   info_, table_, clients_, dispatcher_, authenticator_, pubsub_.subscriptions(),
      describer_};
  AclCommands acl_commands_{table_, access_};
  TrackingCommands tracking_commands_{table_, clients_, tracking_};
  Sessions sessions_{
      reactor_,  config_,
      info_,     clients_,
      pipeline_, scripting_.scripts(),
      role_,     replication_.admission(),
      group_,    {table_, dispatcher_, transactions_, pubsub_.subscriptions(), tracking_}};
  SessionCommands session_commands_{table_, acceptor_, sessions_};
  KeyTransfer key_transfer_{table_, config_, tls_};
  ConfigCommands config_commands_{config_, info_, table_};
  InfoCommand info_command_{reactor_, keyspace_, info_, table_, clients_, blocking_};
  CommandCatalog catalog_{table_};
  DebugCommand debug_command_{config_, table_, debug_, housekeeping_};
  CommandLog command_log_{clock_, config_, table_, dispatcher_};
  MetricsEndpoint metrics_{reactor_, config_,  info_, table_, authenticator_.users(),
                           tls_,     shutdown_};
};

Node::Node(Reactor& reactor, Config& config) : parts_(std::make_unique<Parts>(reactor, config)) {}

Node::~Node() = default;

Status Node::Start() { return parts_->Start(); }

void Node::KeepDataAtExit() { parts_->KeepDataAtExit(); }

}  // namespace redoubt
