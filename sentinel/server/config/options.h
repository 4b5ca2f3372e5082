// What sentinel.conf and the command line say.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "common/acl/users.h"
#include "common/config_file.h"
#include "common/tls/context.h"
#include "sentinel/protocol/sentinel_machine.h"

namespace redoubt {

// What stays with one sentinel, unlike the group's settings.
struct GroupHooks {
  std::string notification_script;
  std::string reconfig_script;
  std::map<std::string, std::string> renamed_commands;  // On stock servers, by lower-case name.
};

// SENTINEL CONFIG SET may change the last five while the sentinel runs.
struct SentinelOptions {
  std::string config_path;
  std::vector<std::string> warnings;  // For the log, once it is open.

  std::string dir = ".";
  std::string logfile;
  std::string pidfile;
  bool daemonize = false;
  std::string supervised = "no";

  std::vector<std::string> bind = {"*", "-::*"};
  int port = 26379;
  int control_port = 0;
  int metrics_port = 0;
  std::string unix_socket;
  int unix_socket_mode = 0;
  int tcp_backlog = 511;
  int tcp_keepalive_seconds = 300;
  int idle_timeout_seconds = 0;
  int max_clients = 10000;

  bool protected_mode = false;  // As in Redis Sentinel, whose job is to be reached.
  std::string requirepass;
  std::vector<ConfigLine> user_lines;
  std::string acl_file;  // Absolute.
  bool all_channels_at_first = false;
  int64_t max_acl_log_entries = 128;
  AclUsers users;  // ACL changes them.
  TlsOptions tls;
  SharedTls tls_context;  // Loaded once `dir` has been entered, if `tls` wants it.

  std::string announce_ip;
  int announce_port = 0;
  int announce_control_port = 0;
  std::vector<v1::Address> peers;
  std::vector<MonitorConfig> monitors;
  std::map<std::string, GroupHooks, std::less<>> hooks;

  std::string loglevel = "notice";  // In force as soon as it is parsed.
  bool resolve_hostnames = false;
  bool announce_hostnames = false;
  std::string sentinel_user;
  std::string sentinel_pass;

  int port_in_group() const { return tls.PortInGroup(port); }
  SharedTls tls_between_servers() const { return tls.replication ? tls_context : nullptr; }
  const GroupHooks* HooksOf(std::string_view group) const;
};

// An error begins with the file and line. Lines may come in any order.
Result<SentinelOptions> ParseSentinelOptions(const ConfigSource& source);

// Those of the `user` lines and the ACL file, which it reads, with `requirepass`.
Result<AclUsers> ConfiguredUsers(const SentinelOptions& options);

// Names and values, for SENTINEL CONFIG.
using OptionValues = std::vector<std::pair<std::string_view, std::string>>;
OptionValues ChangeableOptions(const SentinelOptions& options);

// For SENTINEL CONFIG SET, which names a directive without its "sentinel".
Status ChangeOption(SentinelOptions& options, std::string_view name, std::string_view value);

// The part that the protocol needs, with a fresh seed.
SentinelConfig ProtocolConfig(const SentinelOptions& options);

}  // namespace redoubt
