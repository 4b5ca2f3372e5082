#include "node/admin/server_info.h"

#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <climits>

#include "common/machine.h"
#include "common/random.h"
#include "common/version.h"
#include "node/commands/command_table.h"
#include "node/commands/help.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/engine/info_registry.h"
#include "node/keyspace/expirer.h"

namespace redoubt {
namespace {

constexpr Millis kSamplePeriod{200};
constexpr size_t kSamplesKept = 8;

std::string ExecutablePath() {
  char path[PATH_MAX];
  return {path,
          static_cast<size_t>(std::max<ssize_t>(readlink("/proc/self/exe", path, PATH_MAX), 0))};
}

void WriteCpu(InfoWriter& out) {
  static constexpr std::pair<int, std::string_view> kScopes[] = {
      {RUSAGE_SELF, ""}, {RUSAGE_CHILDREN, "_children"}, {RUSAGE_THREAD, "_main_thread"}};
  const auto seconds = [](timeval time) { return time.tv_sec + time.tv_usec / 1e6; };
  for (const auto& [scope, suffix] : kScopes) {
    rusage usage{};
    getrusage(scope, &usage);
    out.Field(fmt::format("used_cpu_sys{}", suffix), seconds(usage.ru_stime), 6);
    out.Field(fmt::format("used_cpu_user{}", suffix), seconds(usage.ru_utime), 6);
  }
}

Status Time(CommandContext& ctx, ArgParser&) {
  const int64_t micros = ctx.keyspace().clock().WallMicros();
  ctx.reply().Array(2);
  ctx.reply().BulkInteger(micros / 1'000'000);
  ctx.reply().BulkInteger(micros % 1'000'000);
  return Ok();
}

Status Lolwut(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() >= 2 && args.Keyword("version")) args.Integer();
  REDOUBT_TRY(args.Check());
  ctx.reply().Verbatim(fmt::format(R"( _   _   _   _
| |_| |_| |_| |
|    _____    |
|   |     |   |
|___|     |___|

Redoubt {}, speaking Redis ver. {}
)",
                                   RedoubtVersion(), kRedisVersion));
  return Ok();
}

Status ListModules(CommandContext& ctx, ArgParser&) {
  ctx.reply().Array(0);
  return Ok();
}

// clang-format off
constexpr CommandSpec kServerInfoCommands[] = {
    {"time", 1, kLoading | kStale | kFast, 0, {}, Time,
     "Reads the node's clock.", "nondeterministic_output"},
    {"lolwut", -1, kReadOnly | kFast, 0, {}, Lolwut,
     "Draws a picture, and names the version."},
    {"module", -2, 0, 0, {}, nullptr,
     "Tells about modules, which Redoubt does not load."},
    {"module|list", 2, kAdmin | kNoScript, 0, {}, ListModules,
     "Gives an empty list.", "nondeterministic_output_order"},
    HelpRow("module|help"),
};
// clang-format on

}  // namespace

ServerInfo::ServerInfo(Reactor& reactor, Config& config, InfoRegistry& info, CommandTable& table,
                       const Clients& clients, Dispatcher& dispatcher)
    : reactor_(reactor),
      config_(config),
      clients_(clients),
      dispatcher_(dispatcher),
      run_id_(RandomHex(40)),
      started_(reactor.clock().Now()),
      samples_{Now()},
      sampler_(reactor) {
  table.Add({"server", kServerInfoCommands}, this);
  info.Add("server", [this](InfoWriter& out) { WriteServer(out); });
  info.Add("clients", [this](InfoWriter& out) { WriteClients(out); });
  info.Add("stats", [this](InfoWriter& out) { WriteStats(out); });
  info.Add("cpu", WriteCpu);
  info.Add("cluster", [this](InfoWriter& out) {
    out.Field("cluster_enabled", config_.Flag("cluster-enabled"));
  });
  info.OnResetStats([this] {
    dispatcher_.stats() = {};
    reactor_.traffic() = {};
    samples_ = {Now()};
  });
  sampler_.Every(kSamplePeriod, [this] {
    if (samples_.size() == kSamplesKept) samples_.pop_front();
    samples_.push_back(Now());
  });
}

ServerInfo::Sample ServerInfo::Now() const {
  return {reactor_.clock().Now(), dispatcher_.stats().commands, reactor_.traffic()};
}

void ServerInfo::WriteServer(InfoWriter& out) const {
  utsname system{};
  uname(&system);
  const int64_t uptime = ToSeconds(reactor_.clock().Now() - started_);
  out.Field("redis_version", kRedisVersion);
  out.Field("redoubt_version", RedoubtVersion());
  out.Field("redis_git_sha1", "00000000");
  out.Field("redis_git_dirty", 0);
  out.Field("redis_build_id", fmt::format("redoubt-{}", RedoubtVersion()));
  out.Field("redis_mode", config_.Flag("cluster-enabled") ? "cluster" : "standalone");
  out.Field("os", fmt::format("{} {} {}", system.sysname, system.release, system.machine));
  out.Field("redoubt_machine", MachineId());
  out.Field("arch_bits", sizeof(void*) * CHAR_BIT);
  out.Field("multiplexing_api", reactor_.backend_name());
  out.Field("gcc_version", fmt::format("{}.{}.{}", __GNUC__, __GNUC_MINOR__, __GNUC_PATCHLEVEL__));
  out.Field("process_id", getpid());
  out.Field("process_supervised", std::getenv("NOTIFY_SOCKET") != nullptr ? "systemd" : "no");
  out.Field("run_id", run_id_);
  out.Field("tcp_port", config_.ShownPort());
  out.Field("server_time_usec", reactor_.clock().WallMicros());
  out.Field("uptime_in_seconds", uptime);
  out.Field("uptime_in_days", uptime / (24 * 3600));
  out.Field("hz", config_.Integer("hz"));
  out.Field("configured_hz", config_.Integer("hz"));
  out.Field("lru_clock", reactor_.clock().WallMillis() / 1000 % (1 << 24));
  out.Field("executable", ExecutablePath());
  out.Field("config_file", config_.path());
  out.Field("io_threads_active", config_.Integer("io-threads") > 1 ? 1 : 0);
  if (const std::string& zone = config_.Text("availability-zone"); !zone.empty()) {
    out.Field("availability_zone", zone);
  }
}

void ServerInfo::WriteClients(InfoWriter& out) const {
  size_t connected = clients_.resting_count();
  size_t max_input = 0;
  size_t max_output = 0;
  for (const Client* client : clients_.awake()) {
    const Connection* connection = client->connection;
    if (connection == nullptr || connection->closed()) continue;
    connected += client->kind != Client::Kind::kReplica;
    max_input = std::max(max_input, connection->input_capacity());
    max_output = std::max(max_output, connection->output().size());
  }
  out.Field("connected_clients", connected);
  out.Field("cluster_connections", 0);
  out.Field("maxclients", config_.Integer("maxclients"));
  out.Field("client_recent_max_input_buffer", max_input);
  out.Field("client_recent_max_output_buffer", max_output);
}

void ServerInfo::WriteStats(InfoWriter& out) const {
  const Sample now = Now();
  const Sample& then = samples_.front();
  const double seconds =
      std::chrono::duration<double>(std::max<Duration>(now.at - then.at, kSamplePeriod)).count();
  const auto rate = [&](uint64_t after, uint64_t before) { return (after - before) / seconds; };
  out.Field("total_commands_processed", now.commands);
  out.Field("instantaneous_ops_per_sec", rate(now.commands, then.commands), 0);
  out.Field("total_net_input_bytes", now.traffic.bytes_in);
  out.Field("total_net_output_bytes", now.traffic.bytes_out);
  out.Field("instantaneous_input_kbps", rate(now.traffic.bytes_in, then.traffic.bytes_in) / 1024);
  out.Field("instantaneous_output_kbps",
            rate(now.traffic.bytes_out, then.traffic.bytes_out) / 1024);
  out.Field("total_error_replies", dispatcher_.stats().errors);
  out.Field("total_reads_processed", now.traffic.reads);
  out.Field("total_writes_processed", now.traffic.writes);
  out.Field("io_threaded_reads_processed", now.traffic.threaded_reads);
  out.Field("io_threaded_writes_processed", now.traffic.threaded_writes);
}

void AddKeyspaceInfo(InfoRegistry& info, const Keyspace& keyspace, const Expirer& expirer) {
  info.Add("keyspace", [&](InfoWriter& out) {
    for (const Database& db : keyspace.databases()) {
      const size_t keys = db.VisibleSize();
      const size_t expiring = std::min(keys, db.table().expiring_count());
      const size_t hashes = std::min(keys, db.table().field_index().size());
      if (keys == 0) continue;
      out.Field(fmt::format("db{}", db.index()),
                fmt::format("keys={},expires={},avg_ttl={}{}", keys, expiring,
                            expiring == 0 ? 0 : expirer.AverageTtlMillis(db.index()),
                            hashes == 0 ? "" : fmt::format(",subexpiry={}", hashes)));
    }
  });
}

}  // namespace redoubt
