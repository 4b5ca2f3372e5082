// One row for each directive. It is a header so that the compiler can check each name that the code
// uses; see directive_name.h.
#pragma once

#include "node/engine/config/directives.h"
#include "node/engine/config/normalizers.h"

namespace redoubt::directive_table {

using Type = Directive::Type;
using enum Directive::Trait;
using Name = std::string_view;

inline constexpr int64_t kMax = INT64_MAX;
inline constexpr int64_t kIntMax = INT32_MAX;
inline constexpr int64_t kMaxDatabases = 1 << 20;

constexpr Directive Flag(Name name, std::string_view initial, uint8_t traits = 0) {
  return {name, "", Type::kFlag, traits, initial};
}
constexpr Directive Integer(Name name, std::string_view initial, int64_t min, int64_t max,
                            uint8_t traits = 0) {
  return {name, "", Type::kInteger, traits, initial, min, max};
}
constexpr Directive Memory(Name name, std::string_view initial, int64_t min = 0,
                           uint8_t traits = 0) {
  return {name, "", Type::kMemory, traits, initial, min, kMax};
}
constexpr Directive Enum(Name name, std::string_view initial, std::string_view choices,
                         uint8_t traits = 0) {
  return {name, "", Type::kEnum, traits, initial, 0, 0, choices};
}
constexpr Directive Text(Name name, std::string_view initial, uint8_t traits = 0) {
  return {name, "", Type::kText, traits, initial};
}
constexpr Directive Words(Name name, std::string_view initial, Directive::Normalizer normalize,
                          uint8_t traits = 0) {
  return {name, "", Type::kWords, traits, initial, 0, 0, "", normalize};
}
constexpr Directive Lines(Name name) { return {name, "", Type::kLines, kImmutable | kSensitive}; }
constexpr Directive Checked(Directive directive, Directive::Normalizer normalize) {
  directive.normalize = normalize;
  return directive;
}
constexpr Directive Formerly(Name old_name, Directive directive) {
  directive.old_name = old_name;
  return directive;
}

inline constexpr Directive kDirectives[] = {
    // Redoubt's own.
    Checked(Text("availability-zone", ""), RequireZoneName),  // As in Valkey.
    Integer("control-port", "11379", 0, 65535, kImmutable),   // Follows `port` unless it is set.
    Text("group", "", kImmutable),
    Enum("io-backend", "auto", "auto, uring, epoll", kImmutable),
    Integer("metrics-port", "0", 0, 65535),
    Text("sentinel-pass", "", kSensitive),
    Words("sentinels", "", NormalizeAddresses, kImmutable),
    Integer("session-max-count", "100000", 1, kIntMax),
    Memory("session-max-memory", "268435456", 1),
    Integer("session-timeout", "300", 1, kIntMax),
    Enum("snapshot-mode", "forkless", "forkless, fork"),

    // Redis 7.2's.
    Enum("acl-pubsub-default", "resetchannels", "allchannels, resetchannels"),
    Text("aclfile", "", kImmutable),
    Integer("acllog-max-len", "128", 0, kMax),
    Integer("active-defrag-cycle-max", "25", 1, 99),
    Integer("active-defrag-cycle-min", "1", 1, 99),
    Memory("active-defrag-ignore-bytes", "104857600"),
    Integer("active-defrag-max-scan-fields", "1000", 1, kMax),
    Integer("active-defrag-threshold-lower", "10", 0, 1000),
    Integer("active-defrag-threshold-upper", "100", 0, 1000),
    Integer("active-expire-effort", "1", 1, 10),
    Flag("activedefrag", "no"),
    Flag("activerehashing", "yes"),
    Flag("always-show-logo", "no", kImmutable),
    Flag("aof-disable-auto-gc", "no", kHidden),
    Flag("aof-load-truncated", "yes"),
    Flag("aof-rewrite-incremental-fsync", "yes"),
    Flag("aof-timestamp-enabled", "no"),
    Flag("aof-use-rdb-preamble", "yes"),
    Text("aof_rewrite_cpulist", "", kImmutable),
    Checked(Text("appenddirname", "appendonlydir", kImmutable), RequireFileName),
    Checked(Text("appendfilename", "appendonly.aof", kImmutable), RequireFileName),
    Enum("appendfsync", "everysec", "everysec, always, no"),
    Flag("appendonly", "no"),
    Memory("auto-aof-rewrite-min-size", "67108864"),
    Integer("auto-aof-rewrite-percentage", "100", 0, kIntMax),
    Text("bgsave_cpulist", "", kImmutable),
    Words("bind", "* -::*", NormalizeBind),
    Text("bind-source-addr", ""),
    Text("bio_cpulist", "", kImmutable),
    Formerly("lua-time-limit", Integer("busy-reply-threshold", "5000", 0, kMax)),
    Words("client-output-buffer-limit",
          "normal 0 0 0 slave 268435456 67108864 60 pubsub 33554432 8388608 60",
          NormalizeOutputLimits),
    Memory("client-query-buffer-limit", "1073741824", 1 << 20),
    Flag("cluster-allow-pubsubshard-when-down", "yes"),
    Flag("cluster-allow-reads-when-down", "no"),
    Flag("cluster-allow-replica-migration", "yes"),
    Integer("cluster-announce-bus-port", "0", 0, 65535),
    Checked(Text("cluster-announce-hostname", ""), RequireHostName),
    Text("cluster-announce-human-nodename", ""),
    Text("cluster-announce-ip", ""),
    Integer("cluster-announce-port", "0", 0, 65535),
    Integer("cluster-announce-tls-port", "0", 0, 65535),
    Text("cluster-config-file", "nodes.conf", kImmutable),
    Flag("cluster-enabled", "no", kImmutable),
    Memory("cluster-link-sendbuf-limit", "0"),
    Integer("cluster-migration-barrier", "1", 0, kIntMax),
    Integer("cluster-node-timeout", "15000", 0, kMax),
    Integer("cluster-port", "0", 0, 65535, kImmutable),
    Enum("cluster-preferred-endpoint-type", "ip", "ip, hostname, unknown-endpoint"),
    Formerly("cluster-slave-no-failover", Flag("cluster-replica-no-failover", "no")),
    Formerly("cluster-slave-validity-factor",
             Integer("cluster-replica-validity-factor", "10", 0, kIntMax)),
    Flag("cluster-require-full-coverage", "yes"),
    Flag("crash-log-enabled", "yes"),
    Flag("crash-memcheck-enabled", "yes"),
    Flag("daemonize", "no", kImmutable),
    Integer("databases", "16", 1, kMaxDatabases, kImmutable),
    Checked(Text("dbfilename", "dump.rdb", kProtected), RequireFileName),
    Text("dir", ".", kProtected),
    Flag("disable-thp", "yes", kImmutable),
    Flag("dynamic-hz", "yes"),
    Enum("enable-debug-command", "no", "no, yes, local", kImmutable),
    Enum("enable-module-command", "no", "no, yes, local", kImmutable),
    Enum("enable-protected-configs", "no", "no, yes, local", kImmutable),
    Formerly("hash-max-ziplist-entries", Integer("hash-max-listpack-entries", "512", 0, kMax)),
    Formerly("hash-max-ziplist-value", Memory("hash-max-listpack-value", "64")),
    Memory("hll-sparse-max-bytes", "3000"),
    Checked(Integer("hz", "10", 0, kIntMax), ClampHz),
    Text("ignore-warnings", ""),
    Integer("io-threads", "1", 1, 128, kImmutable),
    Flag("io-threads-do-reads", "no", kImmutable),
    Flag("jemalloc-bg-thread", "yes"),
    Integer("latency-monitor-threshold", "0", 0, kMax),
    Flag("latency-tracking", "yes"),
    Words("latency-tracking-info-percentiles", "50 99 99.9", NormalizePercentiles),
    Flag("lazyfree-lazy-eviction", "no"),
    Flag("lazyfree-lazy-expire", "no"),
    Flag("lazyfree-lazy-server-del", "no"),
    Flag("lazyfree-lazy-user-del", "no"),
    Flag("lazyfree-lazy-user-flush", "no"),
    Integer("lfu-decay-time", "1", 0, kIntMax),
    Integer("lfu-log-factor", "10", 0, kIntMax),
    Integer("list-compress-depth", "0", 0, kIntMax),
    Formerly("list-max-ziplist-size", Integer("list-max-listpack-size", "-2", INT32_MIN, kIntMax)),
    Text("locale-collate", ""),
    Text("logfile", "", kImmutable),
    Enum("loglevel", "notice", "debug, verbose, notice, warning, nothing"),
    Memory("lua-memory-limit", "1073741824", 1 << 20),
    Text("masterauth", "", kSensitive),
    Text("masteruser", "", kSensitive),
    Integer("maxclients", "10000", 1, UINT32_MAX),
    Memory("maxmemory", "0"),
    Directive{"maxmemory-clients", "", Type::kMemoryOrPercent, 0, "0", -100, kMax},
    Integer("maxmemory-eviction-tenacity", "10", 0, 100),
    Enum("maxmemory-policy", "noeviction",
         "volatile-lru, volatile-lfu, volatile-random, volatile-ttl, allkeys-lru, allkeys-lfu, "
         "allkeys-random, noeviction"),
    Integer("maxmemory-samples", "5", 1, kIntMax),
    Formerly("min-slaves-max-lag", Integer("min-replicas-max-lag", "10", 0, kIntMax)),
    Formerly("min-slaves-to-write", Integer("min-replicas-to-write", "0", 0, kIntMax)),
    Flag("no-appendfsync-on-rewrite", "no"),
    Checked(Text("notify-keyspace-events", ""), NormalizeEventClasses),
    Enum("oom-score-adj", "no", "no, yes, relative, absolute"),
    Words("oom-score-adj-values", "0 200 800", NormalizeOomScores),
    Text("pidfile", "", kImmutable),
    Integer("port", "6379", 0, 65535),
    Text("proc-title-template", "{title} {listen-addr} {server-mode}"),
    Enum("propagation-error-behavior", "ignore", "ignore, panic, panic-on-replicas"),
    Flag("protected-mode", "yes"),
    Memory("proto-max-bulk-len", "536870912", 1 << 20),
    Flag("rdb-del-sync-files", "no"),
    Enum("rdb-family", "redis", "redis, valkey"),
    Flag("rdb-save-incremental-fsync", "yes"),
    Flag("rdbchecksum", "yes", kImmutable),
    Flag("rdbcompression", "yes"),
    Checked(Memory("repl-backlog-size", "1048576", 1), ClampBacklogSize),
    Integer("repl-backlog-ttl", "3600", 0, kMax),
    Flag("repl-disable-tcp-nodelay", "no"),
    Enum("repl-diskless-load", "disabled", "disabled, on-empty-db, swapdb"),
    Flag("repl-diskless-sync", "yes"),
    Integer("repl-diskless-sync-delay", "5", 0, kIntMax),
    Integer("repl-diskless-sync-max-replicas", "0", 0, kIntMax),
    Formerly("repl-ping-slave-period", Integer("repl-ping-replica-period", "10", 1, kIntMax)),
    Integer("repl-timeout", "60", 1, kIntMax),
    Formerly("slave-announce-ip", Text("replica-announce-ip", "")),
    Formerly("slave-announce-port", Integer("replica-announce-port", "0", 0, 65535)),
    Flag("replica-announced", "yes"),
    Flag("replica-ignore-disk-write-errors", "no"),
    Formerly("slave-ignore-maxmemory", Flag("replica-ignore-maxmemory", "yes")),
    Formerly("slave-lazy-flush", Flag("replica-lazy-flush", "no")),
    Formerly("slave-priority", Integer("replica-priority", "100", 0, kIntMax)),
    Formerly("slave-read-only", Flag("replica-read-only", "yes")),
    Formerly("slave-serve-stale-data", Flag("replica-serve-stale-data", "yes")),
    Formerly("slaveof", Words("replicaof", "", NormalizeReplicaOf, kImmutable)),
    Text("requirepass", "", kSensitive | kReapplied),
    Enum("sanitize-dump-payload", "no", "no, yes, clients"),
    Words("save", "3600 1 300 100 60 10000", NormalizeSave),
    Text("server_cpulist", "", kImmutable),
    Integer("set-max-intset-entries", "512", 0, kMax),
    Integer("set-max-listpack-entries", "128", 0, kMax),
    Integer("set-max-listpack-value", "64", 0, kMax),
    Flag("set-proc-title", "yes", kImmutable),
    Words("shutdown-on-sigint", "default", NormalizeShutdownOptions),
    Words("shutdown-on-sigterm", "default", NormalizeShutdownOptions),
    Integer("shutdown-timeout", "10", 0, kIntMax),
    Integer("slowlog-log-slower-than", "10000", -1, kMax),
    Integer("slowlog-max-len", "128", 0, kMax),
    Integer("socket-mark-id", "0", 0, UINT32_MAX, kImmutable),
    Flag("stop-writes-on-bgsave-error", "yes"),
    Memory("stream-node-max-bytes", "4096"),
    Integer("stream-node-max-entries", "100", 0, kMax),
    Enum("supervised", "no", "upstart, systemd, auto, no", kImmutable),
    Flag("syslog-enabled", "no", kImmutable),
    Enum("syslog-facility", "local0",
         "user, local0, local1, local2, local3, local4, local5, local6, local7", kImmutable),
    Text("syslog-ident", "redis", kImmutable),
    Integer("tcp-backlog", "511", 0, kIntMax, kImmutable),
    Integer("tcp-keepalive", "300", 0, kIntMax),
    Integer("timeout", "0", 0, kIntMax),
    Enum("tls-auth-clients", "yes", "no, yes, optional"),
    Text("tls-ca-cert-dir", "", kReapplied),
    Text("tls-ca-cert-file", "", kReapplied),
    Text("tls-cert-file", "", kReapplied),
    Text("tls-ciphers", ""),
    Text("tls-ciphersuites", ""),
    Text("tls-client-cert-file", "", kReapplied),
    Text("tls-client-key-file", "", kReapplied),
    Text("tls-client-key-file-pass", "", kSensitive),
    Flag("tls-cluster", "no"),
    Text("tls-dh-params-file", "", kReapplied),
    Text("tls-key-file", "", kReapplied),
    Text("tls-key-file-pass", "", kSensitive),
    Integer("tls-port", "0", 0, 65535),
    Flag("tls-prefer-server-ciphers", "no"),
    Text("tls-protocols", ""),
    Flag("tls-replication", "no"),
    Integer("tls-session-cache-size", "20480", 0, kIntMax),
    Integer("tls-session-cache-timeout", "300", 0, kIntMax),
    Flag("tls-session-caching", "yes"),
    Integer("tracking-table-max-keys", "1000000", 0, kMax),
    Text("unixsocket", "", kImmutable),
    Directive{"unixsocketperm", "", Type::kOctal, kImmutable, "0", 0, 0777},
    Formerly("zset-max-ziplist-entries", Integer("zset-max-listpack-entries", "128", 0, kMax)),
    Formerly("zset-max-ziplist-value", Memory("zset-max-listpack-value", "64")),

    // Valkey's.
    Flag("cluster-slot-stats-enabled", "no"),
    Integer("commandlog-large-reply-max-len", "128", 0, kMax),
    Integer("commandlog-large-request-max-len", "128", 0, kMax),
    Integer("commandlog-reply-larger-than", "1048576", -1, kMax),
    Integer("commandlog-request-larger-than", "1048576", -1, kMax),

    // Redis 7.2's for tests, which `CONFIG GET *` leaves out.
    Integer("cluster-ping-interval", "0", 0, kMax, kHidden),
    Integer("key-load-delay", "0", INT32_MIN, kIntMax, kHidden),
    Memory("loading-process-events-interval-bytes", "2097152", 1024, kHidden),
    Integer("rdb-key-save-delay", "0", INT32_MIN, kIntMax, kHidden),
    Flag("use-exit-on-panic", "no", kHidden),
    Integer("watchdog-period", "0", 0, kIntMax, kHidden),

    Lines("loadmodule"),
    Lines("rename-command"),
    Lines("user"),

    // From Redis before 7.0 or after 7.2, or from Valkey, so that their config files load.
    Lines("active-defrag-cycle-us"),
    Lines("cluster-announce-client-ipv4"),
    Lines("cluster-announce-client-ipv6"),
    Lines("cluster-announce-client-port"),
    Lines("cluster-announce-client-tls-port"),
    Lines("cluster-blacklist-ttl"),
    Lines("cluster-compatibility-sample-ratio"),
    Lines("cluster-config-save-behavior"),
    Lines("cluster-databases"),
    Lines("cluster-manual-failover-timeout"),
    Lines("cluster-slot-migration-log-max-len"),
    Lines("dual-channel-replication-enabled"),
    Lines("extended-redis-compatibility"),
    Lines("gopher-enabled"),
    Lines("hash-seed"),
    Lines("hide-user-data-from-log"),
    Lines("import-mode"),
    Lines("list-max-ziplist-entries"),
    Lines("list-max-ziplist-value"),
    Lines("log-format"),
    Lines("log-timestamp-format"),
    Lines("lua-replicate-commands"),
    Lines("max-new-connections-per-cycle"),
    Lines("max-new-tls-connections-per-cycle"),
    Lines("mptcp"),
    Lines("prefetch-batch-max-size"),
    Lines("rdb-version-check"),
    Lines("rdma-bind"),
    Lines("rdma-completion-vector"),
    Lines("rdma-port"),
    Lines("rdma-rx-size"),
    Lines("repl-mptcp"),
    Lines("replica-full-sync-buffer-limit"),
    Lines("slot-migration-max-failover-repl-bytes"),
    Lines("tls-auth-clients-user"),
    Lines("tls-auto-reload-interval"),
    Lines("unixsocketgroup"),
};

}  // namespace redoubt::directive_table
