#include "node/monitoring/node_metrics.h"

#include <algorithm>
#include <set>

#include "common/monitoring/metrics_text.h"
#include "common/numbers.h"
#include "common/resp/info_fields.h"
#include "node/commands/command_table.h"
#include "node/engine/info_registry.h"

namespace redoubt {
namespace {

struct InfoMetric {
  std::string_view field;
  std::string_view name;
  std::string_view help;
  double scale = 1;
};

// A field that INFO currently lacks, such as a replica's field on a master, gives no sample.
// clang-format off
constexpr InfoMetric kInfoMetrics[] = {
    {"uptime_in_seconds", "uptime_seconds", "Time since the process started."},
    {"used_cpu_user", "cpu_user_seconds_total", "Processor time in user mode."},
    {"used_cpu_sys", "cpu_system_seconds_total", "Processor time in the kernel."},

    {"connected_clients", "connected_clients", "Open connections, other than replicas'."},
    {"maxclients", "max_clients", "The directive maxclients."},
    {"blocked_clients", "blocked_clients", "Clients in a blocking command."},
    {"total_connections_received", "connections_received_total", "Connections accepted."},
    {"rejected_connections", "connections_rejected_total", "Connections turned away."},
    {"total_commands_processed", "commands_processed_total", "Commands run, of all kinds."},
    {"total_net_input_bytes", "net_input_bytes_total", "Bytes received."},
    {"total_net_output_bytes", "net_output_bytes_total", "Bytes sent."},
    {"pubsub_channels", "pubsub_channels", "Channels with a subscriber."},
    {"sessions_attached", "sessions_attached", "Connections that have a session."},
    {"sessions_registered", "sessions_registered", "Sessions in the table of receipts."},
    {"sessions_reply_bytes", "sessions_reply_bytes", "Replies kept in the table of receipts."},
    {"sessions_opened", "sessions_opened_total", "Sessions opened."},
    {"sessions_resumed", "sessions_resumed_total", "Sessions resumed on a new connection."},
    {"sessions_ended", "sessions_ended_total", "Sessions that were told that they cannot go on."},

    {"used_memory", "memory_used_bytes", "Memory allocated."},
    {"used_memory_rss", "memory_rss_bytes", "Memory resident."},
    {"used_memory_peak", "memory_peak_bytes", "The most that was allocated."},
    {"maxmemory", "memory_max_bytes", "The directive maxmemory; 0 is no limit."},
    {"keyspace_hits", "keyspace_hits_total", "Reads that found their key."},
    {"keyspace_misses", "keyspace_misses_total", "Reads that did not find their key."},
    {"expired_keys", "expired_keys_total", "Keys removed as their time ran out."},
    {"evicted_keys", "evicted_keys_total", "Keys removed to stay within maxmemory."},

    {"loading", "loading", "1 while the node loads its data."},
    {"rdb_changes_since_last_save", "rdb_unsaved_changes", "Changes since the last snapshot."},
    {"rdb_last_save_time", "rdb_last_save_timestamp_seconds", "When the last snapshot was saved."},
    {"rdb_bgsave_in_progress", "rdb_saving", "1 while a snapshot is written."},
    {"rdb_last_bgsave_status", "rdb_last_save_ok", "0 if the last background save failed."},
    {"aof_enabled", "aof_enabled", "1 under appendonly yes."},
    {"aof_current_size", "aof_size_bytes", "The size of the AOF."},
    {"aof_rewrite_in_progress", "aof_rewriting", "1 while the AOF is rewritten."},
    {"aof_last_bgrewrite_status", "aof_last_rewrite_ok", "0 if the last rewrite failed."},
    {"aof_last_write_status", "aof_last_write_ok", "0 while the AOF cannot be written."},
    {"aof_delayed_fsync", "aof_delayed_fsyncs_total", "Times that an fsync fell behind."},
    {"latest_fork_usec", "last_fork_seconds", "How long the last fork held the node up.", 1e-6},

    {"role", "master", "1 on a master."},
    {"master_link_status", "master_link_up", "1 while this replica follows its master."},
    {"connected_slaves", "connected_replicas", "Replicas with a link to this node."},
    {"master_repl_offset", "replication_offset_bytes", "The position in the replication stream."},
    {"repl_backlog_size", "replication_backlog_limit_bytes", "The directive repl-backlog-size."},
    {"repl_backlog_histlen", "replication_backlog_bytes", "How much of the stream is kept."},
    {"sync_full", "full_syncs_total", "Full syncs and backups served."},
    {"sync_partial_ok", "partial_syncs_total", "Partial resyncs served."},
    {"sync_partial_err", "partial_syncs_refused_total", "Partial resyncs that became full ones."},
    {"sync_dropped_for_lag", "replicas_dropped_total", "Links closed for falling too far behind."},
    {"group_epoch", "epoch", "The epoch of the group, as this node knows it."},
    {"group_waiting", "waiting_for_role", "1 while the sentinels have given this node no role."},
    {"group_lease_held", "lease_held", "1 while this master has the leases that it needs to serve."},
    {"group_in_sync_replicas", "in_sync_replicas", "Replicas in this master's in-sync set."},
};
// clang-format on

double InfoNumber(std::string_view value) {
  if (value == "ok" || value == "up" || value == "master") return 1;
  return ParseDouble(value).value_or(0);
}

// The fields such as "db0" and "db1", by what follows the prefix.
std::map<std::string_view, InfoFields> Numbered(const InfoFields& info, std::string_view prefix) {
  std::map<std::string_view, InfoFields> found;
  for (const auto& [name, value] : info) {
    if (name.starts_with(prefix) && ParseUnsigned(name.substr(prefix.size()))) {
      found[name.substr(prefix.size())] = SplitInfoValue(value);
    }
  }
  return found;
}

void WriteDatabases(const InfoFields& info, MetricsText& out) {
  auto databases = Numbered(info, "db");
  databases.try_emplace("0");
  out.Family("keys", "Keys in a database.");
  for (auto& [db, fields] : databases) out.Sample(InfoNumber(fields["keys"]), {{"db", db}});
  out.Family("expiring_keys", "Keys with a time to live.");
  for (auto& [db, fields] : databases) out.Sample(InfoNumber(fields["expires"]), {{"db", db}});
}

void WriteReplicaLag(InfoFields& info, MetricsText& out) {
  out.Family("replica_lag_bytes", "How much of the stream a replica has not acknowledged.");
  std::set<std::string> seen;  // A replica's old link may linger beside its new one.
  for (auto& [index, link] : Numbered(info, "slave")) {
    const std::string_view host = link["ip"];
    const std::string address = host.find(':') == std::string_view::npos
                                    ? fmt::format("{}:{}", host, link["port"])
                                    : fmt::format("[{}]:{}", host, link["port"]);
    if (link["state"] != "online" || !seen.insert(address).second) continue;
    const double lag = InfoNumber(info["master_repl_offset"]) - InfoNumber(link["offset"]);
    out.Sample(std::max(lag, 0.0), {{"replica", address}});
  }
}

void WriteErrorCodes(const InfoFields& info, MetricsText& out) {
  constexpr std::string_view kPrefix = "errorstat_";
  out.Family("errors_total", "Error replies, by their first word.");
  for (const auto& [name, value] : info) {
    // A script chooses its own codes, and they need not be UTF-8.
    const bool ascii = std::ranges::all_of(name, [](unsigned char byte) { return byte < 0x80; });
    if (!name.starts_with(kPrefix) || !ascii) continue;
    out.Sample(InfoNumber(SplitInfoValue(value)["count"]), {{"code", name.substr(kPrefix.size())}});
  }
}

struct CommandFigures {
  std::string name;
  uint64_t calls;
  uint64_t rejected;
  uint64_t failed;
  uint64_t nanos;
  std::optional<LatencyHistogram> latency;
};

// Powers of four nanoseconds, from 1 µs to 4 s, are bounds of the node's own buckets too.
void WriteLatency(const CommandFigures& command, MetricsText& out) {
  uint64_t count = 0;
  size_t next = 0;
  const auto count_below = [&](uint64_t nanos) {
    while (next < LatencyHistogram::kBuckets && LatencyHistogram::MaxNanos(next) <= nanos) {
      count += command.latency->count(next++);
    }
    return count;
  };
  for (uint64_t bound = 1 << 10; bound <= 1ULL << 32; bound *= 4) {
    const std::string seconds = fmt::format("{}", bound / 1e9);
    out.Sample(count_below(bound), {{"command", command.name}, {"le", seconds}}, "_bucket");
  }
  out.Sample(count_below(UINT64_MAX), {{"command", command.name}, {"le", "+Inf"}}, "_bucket");
  out.Sample(command.nanos / 1e9, {{"command", command.name}}, "_sum");
  out.Sample(count, {{"command", command.name}}, "_count");
}

void WriteCommands(const std::vector<CommandFigures>& commands, MetricsText& out) {
  const auto write = [&](uint64_t CommandFigures::*figure) {
    for (const CommandFigures& each : commands) out.Sample(each.*figure, {{"command", each.name}});
  };
  out.Family("commands_total", "Calls of a command.");
  write(&CommandFigures::calls);
  out.Family("commands_rejected_total", "Calls that were refused before they ran.");
  write(&CommandFigures::rejected);
  out.Family("commands_failed_total", "Calls that ran and gave an error.");
  write(&CommandFigures::failed);
  out.Histogram("command_duration_seconds", "How long a command ran, without any waiting.");
  for (const CommandFigures& command : commands) {
    if (command.latency) WriteLatency(command, out);
  }
}

}  // namespace

MetricsPort::Render CaptureMetrics(const InfoRegistry& info, const CommandTable& table) {
  std::vector<CommandFigures> used;
  for (const auto& command : table.all()) {
    const CommandStats& stats = command->stats;
    if (stats.calls + stats.rejected == 0) continue;
    used.push_back({std::string(command->spec.name), stats.calls, stats.rejected, stats.failed,
                    stats.nanos, stats.latency ? std::optional(*stats.latency) : std::nullopt});
  }
  return [text = info.Render({}), commands = std::move(used)] {
    InfoFields fields = SplitInfo(text);
    MetricsText out;
    out.Family("node_info", "Always 1; the labels describe the node.")
        .Sample(1, {{"version", fields["redoubt_version"]},
                    {"io_backend", fields["multiplexing_api"]}});
    for (const InfoMetric& metric : kInfoMetrics) {
      const auto field = fields.find(metric.field);
      if (field == fields.end()) continue;
      out.Family(metric.name, metric.help).Sample(InfoNumber(field->second) * metric.scale);
    }
    WriteDatabases(fields, out);
    WriteReplicaLag(fields, out);
    WriteErrorCodes(fields, out);
    WriteCommands(commands, out);
    return std::move(out).Finish();
  };
}

}  // namespace redoubt
