#include "node/memory/memory_report.h"

#include <algorithm>

#include "node/commands/command_table.h"
#include "node/commands/help.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/memory/ceiling.h"
#include "node/memory/memory_use.h"
#include "node/monitoring/client_description.h"

namespace redoubt {
namespace {

double Ratio(uint64_t part, uint64_t whole) {
  return static_cast<double>(part) / static_cast<double>(std::max<uint64_t>(whole, 1));
}

int64_t Excess(uint64_t more, uint64_t less) { return static_cast<int64_t>(more - less); }

Status KeyUsage(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  int64_t samples = 5;
  while (args.remaining() >= 2 && args.Keyword("samples")) {
    samples = args.Integer();
    if (samples < 0) args.Fail(errors::kSyntax);
  }
  REDOUBT_TRY(args.Finish());
  const Entry* entry = ctx.db().Peek(key);
  // The key's share of a table that is neither sparse nor crowded.
  constexpr size_t kTableBytes = 10;
  entry != nullptr ? ctx.reply().Integer(entry->MemoryUsage(samples) + kTableBytes)
                   : ctx.reply().Null();
  return Ok();
}

Status MallocStats(CommandContext& ctx, ArgParser&) {
  ctx.reply().Verbatim(AllocatorReport());
  return Ok();
}

Status Purge(CommandContext& ctx, ArgParser&) {
  PurgeAllocator();
  ctx.reply().Ok();
  return Ok();
}

constexpr std::string_view kPerShard =
    "nondeterministic_output request_policy:all_shards response_policy:special";

// clang-format off
constexpr CommandSpec kMemoryCommands[] = {
    {"memory", -2, 0, 0, {}, nullptr,
     "Tells where the memory goes."},
    {"memory|doctor", 2, 0, 0, {}, Method<&MemoryReport::Doctor>,
     "Names signs of wasted memory, and what to do.", kPerShard},
    {"memory|malloc-stats", 2, 0, 0, {}, MallocStats,
     "Gives the allocator's own report.", kPerShard},
    {"memory|purge", 2, 0, 0, {}, Purge,
     "Gives unused pages back to the system.",
     "request_policy:all_shards response_policy:all_succeeded"},
    {"memory|stats", 2, 0, 0, {}, Method<&MemoryReport::Stats>,
     "Breaks the memory in use down.", kPerShard},
    {"memory|usage", -3, kReadOnly, 0, {KeyAt(2, key::kRO)}, KeyUsage,
     "Estimates the bytes that a key and its value take."},
    HelpRow("memory|help"),
};
// clang-format on

}  // namespace

struct MemoryReport::Reading {
  AllocatorTotals allocator;
  uint64_t used = 0;
  uint64_t resident = 0;
  uint64_t replica_clients = 0;
  uint64_t normal_clients = 0;
  // All that is not keys and values.
  uint64_t overhead = 0;
  uint64_t since_startup = 0;

  uint64_t dataset() const { return used - overhead; }
};

MemoryReport::MemoryReport(Keyspace& keyspace, Config& config, InfoRegistry& info,
                           CommandTable& table, const Clients& clients, MemoryUse& use)
    : keyspace_(keyspace),
      clients_(clients),
      use_(use),
      max_bytes_(config.Integer("maxmemory")),
      policy_(config.Text("maxmemory-policy")) {
  table.Add({"server", kMemoryCommands}, this);
  info.Add("memory", [this](InfoWriter& out) { WriteInfo(out); });
  info.OnResetStats([this] { keyspace_.freer().ResetStats(); });
}

MemoryReport::Reading MemoryReport::Read() const {
  Reading now{.allocator = use_.Refresh(), .resident = ResidentBytes()};
  now.used = now.allocator.allocated;
  now.normal_clients = clients_.resting_count() * sizeof(Client);
  for (const Client* client : clients_.awake()) {
    (client->kind == Client::Kind::kReplica ? now.replica_clients : now.normal_clients) +=
        MemoryOf(*client);
  }
  now.overhead = use_.at_startup() + use_.backlog_bytes() + use_.aof_buffer_bytes() +
                 now.replica_clients + now.normal_clients;
  for (const Database& db : keyspace_.databases())
    now.overhead += db.table().keys().MemoryUsage() + db.table().field_index().MemoryUsage();
  now.overhead = std::min(now.overhead, now.used);
  now.since_startup = now.used - std::min(now.used, use_.at_startup());
  return now;
}

void MemoryReport::WriteInfo(InfoWriter& out) const {
  const Reading now = Read();
  const auto percent = [&](std::string_view name, double ratio) {
    out.Field(name, fmt::format("{:.2f}%", ratio * 100));
  };
  const auto gap = [&](std::string_view name, uint64_t more, uint64_t less) {
    out.Field(fmt::format("{}_ratio", name), Ratio(more, less));
    out.Field(fmt::format("{}_bytes", name), Excess(more, less));
  };
  out.Bytes("used_memory", now.used);
  out.Bytes("used_memory_rss", now.resident);
  out.Bytes("used_memory_peak", use_.peak());
  percent("used_memory_peak_perc", Ratio(now.used, use_.peak()));
  out.Field("used_memory_overhead", now.overhead);
  out.Field("used_memory_startup", use_.at_startup());
  out.Field("used_memory_dataset", now.dataset());
  percent("used_memory_dataset_perc", Ratio(now.dataset(), now.since_startup));
  out.Field("allocator_allocated", now.allocator.allocated);
  out.Field("allocator_active", now.allocator.active);
  out.Field("allocator_resident", now.allocator.resident);
  out.Bytes("total_system_memory", SystemMemoryBytes());
  out.Bytes("cgroup_memory_limit", ContainerLimitBytes());
  out.Bytes("maxmemory", max_bytes_);
  out.Field("maxmemory_policy", policy_);
  gap("allocator_frag", now.allocator.active, now.allocator.allocated);
  gap("allocator_rss", now.allocator.resident, now.allocator.active);
  gap("rss_overhead", now.resident, now.allocator.resident);
  gap("mem_fragmentation", now.resident, now.used);
  out.Field("mem_not_counted_for_evict", use_.excused());
  out.Field("mem_replication_backlog", use_.backlog_bytes());
  out.Field("mem_total_replication_buffers", use_.backlog_bytes());
  out.Field("mem_clients_slaves", now.replica_clients);
  out.Field("mem_clients_normal", now.normal_clients);
  out.Field("mem_cluster_links", 0);
  out.Field("mem_aof_buffer", use_.aof_buffer_bytes());
  out.Field("mem_allocator", AllocatorName());
  out.Field("lazyfree_pending_objects", keyspace_.freer().pending_objects());
  out.Field("lazyfreed_objects", keyspace_.freer().freed_objects());
}

Status MemoryReport::Stats(CommandContext& ctx, ArgParser&) {
  const Reading now = Read();
  RespWriter& reply = ctx.reply();
  const size_t mark = reply.Mark();
  size_t fields = 0;
  const auto field = [&](std::string_view name) -> RespWriter& {
    ++fields;
    reply.Bulk(name);
    return reply;
  };
  const auto gap = [&](std::string_view ratio_name, std::string_view bytes_name, uint64_t more,
                       uint64_t less) {
    field(ratio_name).Double(Ratio(more, less));
    field(bytes_name).Integer(Excess(more, less));
  };
  field("peak.allocated").Integer(use_.peak());
  field("total.allocated").Integer(now.used);
  field("startup.allocated").Integer(use_.at_startup());
  field("replication.backlog").Integer(use_.backlog_bytes());
  field("clients.slaves").Integer(now.replica_clients);
  field("clients.normal").Integer(now.normal_clients);
  field("cluster.links").Integer(0);
  field("aof.buffer").Integer(use_.aof_buffer_bytes());
  for (const Database& db : keyspace_.databases()) {
    if (db.table().size() == 0) continue;
    field(fmt::format("db.{}", db.index())).Map(2);
    reply.Bulk("overhead.hashtable.main");
    reply.Integer(db.table().keys().MemoryUsage());
    reply.Bulk("overhead.hashtable.expires");
    reply.Integer(0);
  }
  const size_t keys = keyspace_.KeyCount();
  field("overhead.total").Integer(now.overhead);
  field("keys.count").Integer(keys);
  field("keys.bytes-per-key").Integer(keys > 0 ? now.since_startup / keys : 0);
  field("dataset.bytes").Integer(now.dataset());
  field("dataset.percentage").Double(100 * Ratio(now.dataset(), now.since_startup));
  field("peak.percentage").Double(100 * Ratio(now.used, use_.peak()));
  field("allocator.allocated").Integer(now.allocator.allocated);
  field("allocator.active").Integer(now.allocator.active);
  field("allocator.resident").Integer(now.allocator.resident);
  gap("allocator-fragmentation.ratio", "allocator-fragmentation.bytes", now.allocator.active,
      now.allocator.allocated);
  gap("allocator-rss.ratio", "allocator-rss.bytes", now.allocator.resident, now.allocator.active);
  gap("rss-overhead.ratio", "rss-overhead.bytes", now.resident, now.allocator.resident);
  gap("fragmentation", "fragmentation.bytes", now.resident, now.used);
  reply.MapAt(mark, fields);
  return Ok();
}

Status MemoryReport::Doctor(CommandContext& ctx, ArgParser&) {
  const Reading now = Read();
  std::string findings;
  // Smaller amounts are not worth reporting.
  const auto note = [&](uint64_t bytes, std::string_view what) {
    if (bytes >= std::max<uint64_t>(16 << 20, now.used / 4))
      findings += fmt::format("{} MB {}\n", bytes >> 20, what);
  };
  const auto beyond = [](uint64_t more, uint64_t less) { return more - std::min(more, less); };
  note(beyond(use_.peak(), now.used), "more were in use at the peak. Size the host for the peak.");
  note(beyond(now.allocator.active, now.used),
       "are gaps in pages that are partly in use. New keys will fill them; activedefrag closes "
       "them.");
  note(beyond(now.allocator.resident, now.allocator.active),
       "are free pages that the allocator still holds. MEMORY PURGE gives them back.");
  note(now.normal_clients,
       "are clients' buffers. CLIENT LIST shows whose; maxmemory-clients bounds them.");
  note(use_.excused(),
       "are on their way to a replica, the AOF or a snapshot. One of them is falling behind.");
  ctx.reply().Verbatim(findings.empty() ? "No sign of wasted memory.\n" : findings);
  return Ok();
}

}  // namespace redoubt
