#include "node/cluster/cluster_commands.h"

#include <algorithm>

#include "node/cluster/cluster.h"
#include "node/cluster/cluster_scan.h"
#include "node/cluster/slot_import.h"
#include "node/commands/help.h"
#include "node/pubsub/pubsub.h"

namespace redoubt {
namespace {

constexpr ErrorText kNoCluster{"ERR This instance has cluster support disabled"};

using ClusterHandler = Status (*)(Cluster& cluster, CommandContext& ctx, ArgParser& args);

template <ClusterHandler kHandler>
Status InCluster(CommandContext& ctx, ArgParser& args) {
  if (ctx.receiver() == nullptr) return kNoCluster;
  return kHandler(*static_cast<Cluster*>(ctx.receiver()), ctx, args);
}

Status Slots(Cluster& cluster, CommandContext& ctx, ArgParser&) {
  cluster.topology().Slots(ctx.reply());
  return Ok();
}

Status Shards(Cluster& cluster, CommandContext& ctx, ArgParser&) {
  cluster.topology().Shards(ctx.reply());
  return Ok();
}

Status Nodes(Cluster& cluster, CommandContext& ctx, ArgParser&) {
  ctx.reply().Verbatim(cluster.topology().Nodes());
  return Ok();
}

Status Info(Cluster& cluster, CommandContext& ctx, ArgParser&) {
  ctx.reply().Verbatim(fmt::format("{}total_cluster_links_buffer_limit_exceeded:{}\r\n",
                                   cluster.topology().Info(), cluster.relay().overflows()));
  return Ok();
}

Status MyId(Cluster& cluster, CommandContext& ctx, ArgParser&) {
  ctx.reply().Bulk(cluster.topology().MyId());
  return Ok();
}

Status MyShardId(Cluster& cluster, CommandContext& ctx, ArgParser&) {
  ctx.reply().Bulk(cluster.topology().MyShardId());
  return Ok();
}

Status Replicas(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  return cluster.topology().Replicas(args.String(), ctx.reply());
}

Status CountFailureReports(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  return cluster.topology().CountFailureReports(args.String(), ctx.reply());
}

Status Links(Cluster&, CommandContext& ctx, ArgParser&) {
  ctx.reply().Array(0);
  return Ok();
}

Status KeySlot(Cluster&, CommandContext& ctx, ArgParser& args) {
  ctx.reply().Integer(SlotOf(args.String()));
  return Ok();
}

bool IsSlot(int64_t number) { return number >= 0 && number < kSlotCount; }

int64_t VisibleKeysIn(CommandContext& ctx, uint16_t slot) {
  return ctx.keyspace().hidden_slots()[slot] ? 0
                                             : static_cast<int64_t>(ctx.db().table().SizeOf(slot));
}

Status CountKeysInSlot(Cluster&, CommandContext& ctx, ArgParser& args) {
  const int64_t slot = args.Integer();
  REDOUBT_TRY(args.Finish());
  if (!IsSlot(slot)) return ErrorText{"ERR Invalid slot"};
  ctx.reply().Integer(VisibleKeysIn(ctx, slot));
  return Ok();
}

Status GetKeysInSlot(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  const int64_t slot = args.Integer();
  const int64_t count = args.Integer();
  REDOUBT_TRY(args.Finish());
  if (!IsSlot(slot) || count < 0) return ErrorText{"ERR Invalid slot or number of keys"};
  cluster.search().Start(ctx, slot, std::min(count, VisibleKeysIn(ctx, slot)));
  return Ok();
}

Status SlotStats(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  return cluster.statistics().Report(ctx, args, cluster.served());
}

Status ClusterScan(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  return ScanCluster(ctx, args, cluster.served());
}

// Serves ASKING, since no node ever answers ASK, and SAVECONFIG, since every shard map is saved
// when it arrives.
Status NothingToDo(Cluster&, CommandContext& ctx, ArgParser&) {
  ctx.reply().Ok();
  return Ok();
}

// Outside a cluster, it has a meaning only for a client that replicas would redirect.
template <bool kReadsReplica>
Status SetReadsReplica(CommandContext& ctx, ArgParser&) {
  if (ctx.receiver() == nullptr && !ctx.client().follows_redirects) return kNoCluster;
  ctx.client().reads_replica = kReadsReplica;
  ctx.reply().Ok();
  return Ok();
}

Status Import(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(cluster.CheckIsNode(ctx.client()));
  SlotImport* import = cluster.FindImport(ParseUnsigned(args.String()).value_or(0));
  if (import == nullptr) return ErrorText{"TRYAGAIN this node is not the target of that move"};
  const std::string_view step = args.String();
  return import->Take(ctx, step, args.String());
}

Status Relay(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(cluster.CheckIsNode(ctx.client()));
  const std::string_view channel = args.String();
  const std::string_view message = args.String();
  ctx.reply().Integer(cluster.pubsub().Send(Subscriptions::kChannel, channel, message));
  ctx.ReplicateAs({"PUBLISH", channel, message});
  return Ok();
}

Status Generation(Cluster& cluster, CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY(cluster.CheckIsNode(ctx.client()));
  const int64_t generation = args.NonNegative();
  REDOUBT_TRY(args.Finish());
  cluster.guard().RequireGeneration(generation);
  ctx.reply().Ok();
  return Ok();
}

// Refuses a subcommand that would change the topology, and names the redoubtctl command to use.
Status PointToCtl(Cluster&, CommandContext& ctx, ArgParser&) {
  constexpr std::pair<std::string_view, std::string_view> kInstead[] = {
      {"addslots", "'redoubtctl cluster create' or 'redoubtctl cluster move'"},
      {"failover", "'redoubtctl failover'"},
      {"forget", "'redoubtctl forget' or 'redoubtctl cluster remove-shard'"},
      {"meet", "'redoubtctl cluster create' or 'redoubtctl cluster add-shard'"},
      {"replicate",
       "'redoubtctl status' to see the groups; a node joins the one in its 'group' directive"},
      {"reset", "'redoubtctl cluster remove-shard'"},
      {"flushslots", "'redoubtctl cluster remove-shard'"},
      {"set-config-epoch", "'redoubtctl cluster create'"},
      {"", "'redoubtctl cluster move' or 'redoubtctl cluster rebalance'"}};
  const std::string_view name = ctx.name().substr(ctx.name().find('|') + 1);
  const auto* advice = std::ranges::find_if(
      kInstead, [name](const auto& row) { return name.starts_with(row.first); });
  return Error("ERR CLUSTER {} is not supported, as the sentinels keep the topology. Use {}",
               ToUpper(name), advice->second);
}

constexpr uint32_t kReconfigures = kAdmin | kStale | kNoAsyncLoading;
constexpr uint32_t kBetweenNodes = kAdmin | kNoScript | kNoMulti;
constexpr std::string_view kVaries = "nondeterministic_output";

constexpr CommandSpec RefusedRow(std::string_view name, int arity, uint32_t flags = kReconfigures,
                                 std::string_view tips = {}) {
  return {name, arity, flags, 0, {}, InCluster<PointToCtl>, "Names the redoubtctl command to use.",
          tips};
}

// clang-format off
constexpr CommandSpec kClusterCommands[] = {
    {"asking", 1, kFast, acl::kConnection, {}, InCluster<NothingToDo>,
     "Does nothing, since slots move without ASK."},
    {"readonly", 1, kLoading | kStale | kFast, acl::kConnection, {},
     SetReadsReplica<true>, "Lets this connection read from a replica."},
    {"readwrite", 1, kLoading | kStale | kFast, acl::kConnection, {},
     SetReadsReplica<false>, "Has a replica send this connection to its master again."},
    {"clusterscan", -2, kReadOnly, acl::kKeyspace, {KeyAt(1, key::kNotKey)}, InCluster<ClusterScan>,
     "Walks through the keys of all shards, a few at a time.",
     "nondeterministic_output request_policy:special response_policy:special"},
    {"cluster", -2, 0, 0, {}, nullptr,
     "Describes the shards and their slots."},
    {"cluster|count-failure-reports", 3, kAdmin | kStale, 0, {}, InCluster<CountFailureReports>,
     "Gives 0, since only sentinels watch nodes.", kVaries},
    {"cluster|countkeysinslot", 3, kStale | kShowsData, 0, {}, InCluster<CountKeysInSlot>,
     "Counts this node's keys in a slot."},
    {"cluster|getkeysinslot", 4, kStale | kShowsData, 0, {}, InCluster<GetKeysInSlot>,
     "Lists this node's keys in a slot.", kVaries},
    {"cluster|info", 2, kStale, 0, {}, InCluster<Info>,
     "Sums up the state of the cluster.", kVaries},
    {"cluster|keyslot", 3, kStale, 0, {}, InCluster<KeySlot>,
     "Gives a key's slot."},
    {"cluster|links", 2, kStale, 0, {}, InCluster<Links>,
     "Lists nothing, since there is no cluster bus.", kVaries},
    {"cluster|myid", 2, kStale, 0, {}, InCluster<MyId>,
     "Gives this node's id."},
    {"cluster|myshardid", 2, kStale, 0, {}, InCluster<MyShardId>,
     "Gives the id of this node's shard.", kVaries},
    {"cluster|nodes", 2, kStale, 0, {}, InCluster<Nodes>,
     "Describes each node in a line.", kVaries},
    {"cluster|replicas", 3, kAdmin | kStale, 0, {}, InCluster<Replicas>,
     "Describes a master's replicas.", kVaries},
    {"cluster|slaves", 3, kAdmin | kStale, 0, {}, InCluster<Replicas>,
     "The old name of REPLICAS.", kVaries},
    {"cluster|saveconfig", 2, kReconfigures, 0, {}, InCluster<NothingToDo>,
     "Does nothing, since the slot map is always saved."},
    {"cluster|shards", 2, kLoading | kStale, 0, {}, InCluster<Shards>,
     "Lists the shards, with their slots and nodes.", kVaries},
    {"cluster|slot-stats", -4, kLoading | kStale, 0, {}, InCluster<SlotStats>,
     "Gives the keys, time and traffic of this shard's slots.",
     "nondeterministic_output request_policy:all_shards"},
    {"cluster|slots", 2, kLoading | kStale, 0, {}, InCluster<Slots>,
     "Lists the ranges of slots, with their nodes.", kVaries},
    {"cluster|generation", 3, kBetweenNodes | kLoading | kStale, 0, {}, InCluster<Generation>,
     "Between nodes: tells a replica how new a slot map its data needs."},
    {"cluster|import", 5, kBetweenNodes | kWrite | kDenyOom | kSkipSlowlog, 0, {},
     InCluster<Import>, "Between nodes: takes the keys of slots that are moving here."},
    {"cluster|relay", 4, kBetweenNodes | kMayReplicate | kLoading | kStale, 0, {},
     InCluster<Relay>, "Between nodes: delivers what was published on another shard."},
    RefusedRow("cluster|addslots", -3),
    RefusedRow("cluster|addslotsrange", -4),
    RefusedRow("cluster|bumpepoch", 2, kReconfigures, kVaries),
    RefusedRow("cluster|delslots", -3),
    RefusedRow("cluster|delslotsrange", -4),
    RefusedRow("cluster|failover", -2),
    RefusedRow("cluster|flushslots", 2),
    RefusedRow("cluster|forget", 3),
    RefusedRow("cluster|meet", -4),
    RefusedRow("cluster|replicate", 3),
    RefusedRow("cluster|reset", -2, kAdmin | kNoScript | kStale),
    RefusedRow("cluster|set-config-epoch", 3),
    RefusedRow("cluster|setslot", -4),
    HelpRow("cluster|help"),
};
// clang-format on

}  // namespace

void AddClusterCommands(CommandTable& table, Cluster* cluster) {
  table.Add({"cluster", kClusterCommands}, cluster);
}

}  // namespace redoubt
