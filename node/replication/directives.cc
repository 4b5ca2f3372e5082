#include "node/replication/directives.h"

#include <algorithm>

#include "common/log.h"
#include "common/numbers.h"
#include "common/text.h"
#include "node/engine/config/config.h"
#include "node/memory/ceiling.h"

namespace redoubt {
namespace {

// Under load, Redis's one megabyte is a few milliseconds: less than survivors may differ by.
constexpr uint64_t kMemberBacklogBytes = 16 << 20;
// But it takes no more than one part in so many of the memory that the node may use.
constexpr uint64_t kMemberBacklogShare = 64;
// "normal" and its three numbers come first, then "slave".
constexpr size_t kReplicaLimitWord = 5;

constexpr DirectiveName kNames[] = {"repl-timeout",
                                    "repl-backlog-size",
                                    "maxmemory",
                                    "repl-diskless-sync",
                                    "repl-diskless-sync-delay",
                                    "repl-diskless-sync-max-replicas",
                                    "repl-disable-tcp-nodelay",
                                    "client-output-buffer-limit",
                                    "masteruser",
                                    "masterauth",
                                    "requirepass",
                                    "replica-announce-ip",
                                    "replica-announce-port",
                                    "port",
                                    "tls-port",
                                    "tcp-keepalive"};

// A member may be promoted, so its data must stay its master's, whatever these say.
constexpr FlagName kAlwaysOnInGroup[] = {"replica-read-only", "replica-ignore-maxmemory"};

}  // namespace

ReplicationDirectives::ReplicationDirectives(Config& config) : config_(config) {
  Read();
  config.Words("replicaof");  // Counts as a use: a member may read it only after start-up.
  for (const DirectiveName name : kNames) {
    config.OnChange(name, [this] {
      Read();
      return Ok();
    });
  }
  for (const FlagName name : kAlwaysOnInGroup)
    config.Follow(name, [this, name] { WarnIfOverruled(name); });
}

void ReplicationDirectives::SetManaged(bool managed) {
  if (std::exchange(managed_, managed) == managed) return;
  Read();
  for (const FlagName name : kAlwaysOnInGroup) WarnIfOverruled(name);
}

void ReplicationDirectives::WarnIfOverruled(FlagName name) const {
  if (!managed_ || config_.Flag(name)) return;
  log::Warning(
      "'{} no' has no effect in a group: a replica may be promoted, so it takes no writes from "
      "clients and evicts nothing by itself",
      name.directive().name);
}

void ReplicationDirectives::Read() {
  settings_.timeout = Seconds(config_.Integer("repl-timeout"));
  settings_.backlog_bytes = configured_backlog_bytes_ = config_.Integer("repl-backlog-size");
  if (managed_ && !config_.IsConfigured("repl-backlog-size")) {
    const uint64_t share = MemoryCeilingBytes(config_.Integer("maxmemory")) / kMemberBacklogShare;
    settings_.backlog_bytes =
        std::max(settings_.backlog_bytes, std::min(share, kMemberBacklogBytes));
  }
  settings_.diskless = config_.Flag("repl-diskless-sync");
  settings_.diskless_delay = Seconds(config_.Integer("repl-diskless-sync-delay"));
  settings_.diskless_max_replicas = config_.Integer("repl-diskless-sync-max-replicas");
  settings_.disable_tcp_nodelay = config_.Flag("repl-disable-tcp-nodelay");

  const auto limit = [&words = config_.Words("client-output-buffer-limit")](size_t field) {
    return ParseUnsigned(words.at(kReplicaLimitWord + field)).value_or(0);
  };
  settings_.hard_limit_bytes = limit(0);
  settings_.soft_limit_bytes = limit(1);
  settings_.soft_limit_time = Seconds(std::min<uint64_t>(limit(2), INT32_MAX));

  // The first master of a group is easily left without `masterauth`.
  settings_.password_guessed = managed_ && config_.Text("masterauth").empty();
  settings_.password =
      settings_.password_guessed ? config_.Text("requirepass") : config_.Text("masterauth");
  settings_.user = config_.Text("masteruser");
  settings_.announced_host = config_.Text("replica-announce-ip");
  const int64_t announced_port = config_.Integer("replica-announce-port");
  settings_.announced_port = static_cast<int>(announced_port != 0 ? announced_port : port());
  if (config_.Flag("cluster-enabled")) ReadClusterAddress();
  settings_.keepalive_seconds = static_cast<int>(config_.Integer("tcp-keepalive"));
}

// A node has one address, for its group and for cluster clients alike.
void ReplicationDirectives::ReadClusterAddress() {
  const std::string& host = config_.Text("cluster-announce-ip");
  if (!host.empty()) settings_.announced_host = host;
  const bool by_tls = port() == config_.Integer("tls-port");
  const int64_t announced = by_tls ? config_.Integer("cluster-announce-tls-port")
                                   : config_.Integer("cluster-announce-port");
  if (announced != 0) settings_.announced_port = static_cast<int>(announced);
}

int ReplicationDirectives::port() const {
  const TlsOptions tls{.port = static_cast<int>(config_.Integer("tls-port")),
                       .replication = config_.Flag("tls-replication")};
  return tls.PortInGroup(static_cast<int>(config_.Integer("port")));
}

std::optional<HostPort> ReplicationDirectives::master() const {
  const std::vector<std::string>& words = config_.Words("replicaof");
  if (words.size() != 2) return std::nullopt;
  return HostPort{words[0], static_cast<uint32_t>(ParseUnsigned(words[1]).value_or(0))};
}

void ReplicationDirectives::SetMaster(const std::optional<HostPort>& address) {
  if (address == master()) return;
  const Status status = config_.Set(
      "replicaof", address ? fmt::format("{} {}", Quote(address->host), address->port) : "no one");
  if (!status.ok()) log::Warning("CONFIG will not show the new master: {}", status.message());
}

}  // namespace redoubt
