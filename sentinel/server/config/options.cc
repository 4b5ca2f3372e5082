#include "sentinel/server/config/options.h"

#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "common/net/address.h"
#include "common/random.h"
#include "common/text.h"
#include "proto/model/parsing.h"

namespace redoubt {
namespace {

using namespace option_table;
using Options = SentinelOptions;

constexpr int kDefaultPort = 26379;

Status SetAnnounceIp(Options& options, Words words) {
  if (!words[0].empty() && !IsPlainName(words[0])) return Error("that is no address or host name");
  options.announce_ip = words[0];
  return Ok();
}

Status SetZone(Options& options, Words words) {
  if (!words[0].empty() && !IsPlainName(words[0]))
    return Error("it must be printable, without spaces");
  options.zone = words[0];
  return Ok();
}

std::string InDir(const Options& options, const std::string& path) {
  return path.starts_with('/') ? path : options.dir + "/" + path;
}

Status SetAclFile(Options& options, Words words) {
  std::error_code error;
  options.acl_file =
      words[0].empty() ? "" : std::filesystem::absolute(InDir(options, words[0]), error).string();
  return error ? Error("{}", error.message()) : Ok();
}

Status SetChannelsAtFirst(Options& options, Words words) {
  options.all_channels_at_first = EqualsIgnoreCase(words[0], "allchannels");
  if (options.all_channels_at_first || EqualsIgnoreCase(words[0], "resetchannels")) return Ok();
  return Error("it must be 'allchannels' or 'resetchannels'");
}

// To ignore it would leave the sentinel more open than its config says.
Status RefuseRename(Options& /*options*/, Words /*words*/) {
  return Error("a sentinel's commands cannot be renamed; restrict them with a 'user' line");
}

Status AddPeers(Options& options, Words words) {
  for (const std::string& word : words) {
    REDOUBT_TRY_ASSIGN(options.peers.emplace_back(), ParseAddress(word));
  }
  return Ok();
}

Status AddMonitor(Options& options, Words words) {
  if (!IsPlainName(words[0])) return Error("a group's name must be printable, without spaces");
  if (std::ranges::count(options.monitors, words[0], &MonitorConfig::name) != 0) {
    return Error("the group {} is monitored twice", words[0]);
  }
  REDOUBT_TRY_ASSIGN(v1::Address address, ParseAddress(words[1], words[2]));
  v1::Command::Set quorum;
  REDOUBT_TRY(ParseSetting("quorum", words[3], quorum).WithContext("the quorum"));
  options.monitors.push_back({words[0], std::move(address), quorum.settings()});
  return Ok();
}

// The error does not repeat `name`, which may be a misplaced password.
Result<MonitorConfig*> FindMonitor(Options& options, const std::string& name) {
  const auto found = std::ranges::find(options.monitors, name, &MonitorConfig::name);
  if (found == options.monitors.end()) return Error("no 'sentinel monitor' line names that group");
  return &*found;
}

Status SetGroupSetting(Options& options, std::string_view name, Words words) {
  REDOUBT_TRY_ASSIGN(MonitorConfig* const monitor, FindMonitor(options, words[0]));
  v1::Command::Set change;
  REDOUBT_TRY(ParseSetting(name, words[1], change));
  monitor->settings.MergeFrom(change.settings());
  monitor->credentials.MergeFrom(change.credentials());
  return Ok();
}

Status AddKnownReplica(Options& options, Words words) {
  REDOUBT_TRY_ASSIGN(MonitorConfig* const monitor, FindMonitor(options, words[0]));
  REDOUBT_TRY_ASSIGN(monitor->known_replicas.emplace_back(), ParseAddress(words[1], words[2]));
  return Ok();
}

template <std::string GroupHooks::*kField>
Status SetScript(Options& options, Words words) {
  REDOUBT_TRY(FindMonitor(options, words[0]).status());
  if (access(InDir(options, words[1]).c_str(), X_OK) != 0)
    return ErrnoError("cannot run " + words[1]);
  options.hooks[words[0]].*kField = words[1];
  return Ok();
}

Status AddRenamedCommand(Options& options, Words words) {
  REDOUBT_TRY(FindMonitor(options, words[0]).status());
  options.hooks[words[0]].renamed_commands[ToLower(words[1])] = words[2];
  return Ok();
}

constexpr Row<Options> kDirectives[] = {
    {"acl-pubsub-default", "allchannels|resetchannels", 1, 1, SetChannelsAtFirst},
    {"aclfile", "PATH", 1, 1, SetAclFile},
    {"acllog-max-len", "COUNT", 1, 1, SetInteger<&Options::max_acl_log_entries, 0>},
    {"availability-zone", "NAME", 1, 1, SetZone},
    {"control-port", "PORT", 1, 1, SetInteger<&Options::control_port, 0, UINT16_MAX>},
    {"rename-command", "COMMAND NAME", 2, 2, RefuseRename},
    {"requirepass", "PASSWORD", 1, 1, SetText<&Options::requirepass>},
    {"timeout", "SECONDS", 1, 1, SetInteger<&Options::idle_timeout_seconds, 0>},

    {"sentinel announce-control-port", "PORT", 1, 1,
     SetInteger<&Options::announce_control_port, 0, UINT16_MAX>},
    {"sentinel announce-hostnames", "yes|no", 1, 1, SetFlag<&Options::announce_hostnames>},
    {"sentinel announce-ip", "HOST", 1, 1, SetAnnounceIp},
    {"sentinel announce-port", "PORT", 1, 1, SetInteger<&Options::announce_port, 0, UINT16_MAX>},
    {"sentinel client-reconfig-script", "GROUP PATH", 2, 2,
     SetScript<&GroupHooks::reconfig_script>},
    {"sentinel known-replica", "GROUP HOST PORT", 3, 3, AddKnownReplica},
    {"sentinel known-slave", "GROUP HOST PORT", 3, 3, AddKnownReplica},
    {"sentinel monitor", "GROUP HOST PORT QUORUM", 4, 4, AddMonitor},
    {"sentinel notification-script", "GROUP PATH", 2, 2,
     SetScript<&GroupHooks::notification_script>},
    {"sentinel peers", "HOST:PORT...", 1, kAny, AddPeers},
    {"sentinel rename-command", "GROUP COMMAND NAME", 3, 3, AddRenamedCommand},
    {"sentinel resolve-hostnames", "yes|no", 1, 1, SetFlag<&Options::resolve_hostnames>},
    {"sentinel sentinel-pass", "PASSWORD", 1, 1, SetText<&Options::sentinel_pass>},
    {"sentinel sentinel-user", "NAME", 1, 1, SetText<&Options::sentinel_user>},
};

// Redis Sentinel takes these, and so do we, with a warning. Those that end in '-' are families.
constexpr std::string_view kUnneeded[] = {
    // The state that it writes into its config.
    "sentinel config-epoch", "sentinel current-epoch", "sentinel known-sentinel",
    "sentinel leader-epoch", "sentinel myid",
    // Scripts are always fixed, and a restarted master is always noticed.
    "sentinel deny-scripts-reconfig", "sentinel master-reboot-down-after-period",
    "sentinel primary-reboot-down-after-period",
    // From redis.conf.
    "activerehashing", "always-show-logo", "aof-", "appendfilename", "appendfsync", "appendonly",
    "auto-aof-", "bind-source-addr", "client-output-buffer-limit", "client-query-buffer-limit",
    "crash-", "databases", "dbfilename", "disable-thp", "dynamic-hz", "enable-", "hash-max-", "hz",
    "ignore-warnings", "io-threads", "jemalloc-bg-thread", "latency-", "lazyfree-", "list-",
    "locale-collate", "lua-time-limit", "masterauth", "masteruser", "maxmemory", "maxmemory-",
    "notify-keyspace-events", "oom-score-adj", "proc-title-template", "proto-max-bulk-len",
    "rdbchecksum", "rdbcompression", "repl-", "replica-", "save", "set-max-", "set-proc-title",
    "slave-", "slowlog-", "stop-writes-on-bgsave-error", "syslog-", "zset-max-"};

constexpr std::string_view kSentinelPrefix = "sentinel ";

bool IsUnneeded(std::string_view name) {
  return std::ranges::any_of(kUnneeded, [&](std::string_view known) {
    return known.ends_with('-') ? name.starts_with(known) : name == known;
  });
}

Status UnknownDirective(const std::string& name) {
  std::vector<std::string> settings;
  for (const std::string_view setting : SettingNames()) {
    settings.push_back(fmt::format("{}{}", kSentinelPrefix, setting));
  }
  std::vector<std::string_view> known(settings.begin(), settings.end());
  known.emplace_back("user");
  for (const Row<Options>& row : kDirectives) known.push_back(row.name);
  std::ranges::copy(ServerOptionNames(), std::back_inserter(known));
  std::ranges::copy_if(kUnneeded, std::back_inserter(known),
                       [](std::string_view word) { return !word.ends_with('-'); });
  return Error("unknown directive {}; did you mean '{}'?", Quote(name), NearestName(name, known));
}

std::string NameOf(const ConfigLine& line) {
  const bool two_words = line.words[0] == "sentinel" && line.words.size() > 1;
  return two_words ? "sentinel " + ToLower(line.words[1]) : line.words[0];
}

Status ApplyLine(Options& options, const ConfigLine& line) {
  const std::string name = NameOf(line);
  if (name == "sentinel") return Ok();  // As in `redis-server sentinel.conf --sentinel`.
  if (name == "user") {
    options.user_lines.push_back(line);
    return Ok();
  }
  const bool prefixed = name.starts_with(kSentinelPrefix);
  const Words words = Words(line.words).subspan(prefixed ? 2 : 1);
  if (const std::string setting = prefixed ? ToLower(line.words[1]) : ""; IsSettingName(setting)) {
    if (words.size() != 2) return Error("expected '{} GROUP VALUE'", name);
    return SetGroupSetting(options, setting, words).WithContext(name);
  }
  if (auto applied = Apply(kDirectives, options, name, words)) return *applied;
  if (auto applied = ApplyServerOption(options, name, words)) return *applied;
  if (!IsUnneeded(name)) return UnknownDirective(name);
  options.warnings.push_back(
      fmt::format("{}: '{}' is not needed by Redoubt, and is ignored", line.origin, name));
  return Ok();
}

// The one IP address that it listens on, if there is just one.
std::string OnlyBoundAddress(const std::vector<std::string>& bind) {
  // To `bind`, "*" means every address, but the resolver would take it for loopback.
  if (bind.size() != 1 || bind[0] == "*" || bind[0] == "0.0.0.0" || bind[0] == "::") return {};
  return SocketAddress::Resolve(bind[0], 0, /*numeric_only=*/true).ok() ? bind[0] : std::string();
}

}  // namespace

const GroupHooks* SentinelOptions::HooksOf(std::string_view group) const {
  const auto found = hooks.find(group);
  return found == hooks.end() ? nullptr : &found->second;
}

Result<SentinelOptions> ParseSentinelOptions(const ConfigSource& source) {
  Options options;
  options.config_path = source.path;
  options.port = kDefaultPort;
  std::vector<ConfigLine> lines = source.lines;
  std::ranges::stable_partition(lines, [](const ConfigLine& line) {
    const std::string name = NameOf(line);
    return name == "dir" || name == "sentinel monitor";  // Other lines refer to these.
  });
  for (const ConfigLine& line : lines) {
    REDOUBT_TRY(ApplyLine(options, line).WithContext(line.origin));
  }
  REDOUBT_TRY_ASSIGN(options.users, ConfiguredUsers(options));
  if (options.port_in_group() == 0)
    return Error("a sentinel needs a 'port', or else 'tls-port' with 'tls-replication yes'");
  if (options.control_port == 0)
    options.control_port = options.port_in_group() + int{kControlPortOffset};
  return options;
}

Result<AclUsers> ConfiguredUsers(const SentinelOptions& options) {
  // Rules may name commands that only a node has.
  const AclDialect dialect{.all_channels_at_first = options.all_channels_at_first};
  AclUsers users;
  for (const ConfigLine& line : options.user_lines) {
    REDOUBT_TRY(
        users.Define(Words(line.words).subspan(1), dialect).WithContext(line.origin + ": user"));
  }
  if (!options.acl_file.empty())
    REDOUBT_TRY(users.DefineFromFile(options.acl_file, dialect).WithContext("aclfile"));
  if (!options.requirepass.empty()) {
    AclUser anybody = users.default_user();
    REDOUBT_TRY(anybody.Apply(">" + options.requirepass, dialect));
    users.Put(std::move(anybody));
  }
  return users;
}

OptionValues ChangeableOptions(const SentinelOptions& options) {
  return {{"resolve-hostnames", options.resolve_hostnames ? "yes" : "no"},
          {"announce-hostnames", options.announce_hostnames ? "yes" : "no"},
          {"announce-ip", options.announce_ip},
          {"announce-port", std::to_string(options.announce_port)},
          {"sentinel-user", options.sentinel_user},
          {"sentinel-pass", options.sentinel_pass},
          {"loglevel", options.loglevel}};
}

Status ChangeOption(SentinelOptions& options, std::string_view name, std::string_view value) {
  ConfigLine line{.words = {std::string(name), std::string(value)}};
  if (name != "loglevel") line.words.insert(line.words.begin(), "sentinel");
  return ApplyLine(options, line);
}

SentinelConfig ProtocolConfig(const SentinelOptions& options) {
  const bool mapped =
      options.announce_port != 0 && options.announce_port != options.port_in_group();
  int control_port = options.announce_control_port;
  if (control_port == 0 && !mapped) control_port = options.control_port;
  SentinelConfig config{
      .address = MakeAddress(
          options.announce_ip.empty() ? OnlyBoundAddress(options.bind) : options.announce_ip,
          mapped ? options.announce_port : options.port_in_group(), control_port),
      .peers = options.peers,
      .monitors = options.monitors,
      .zone = options.zone,
      .trial_save_interval = Seconds(10)};
  SecureRandomBytes(&config.seed, sizeof config.seed);
  return config;
}

}  // namespace redoubt
