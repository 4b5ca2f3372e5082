// What sentinel.conf and the command line say.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "common/acl/users.h"
#include "common/server/server_options.h"
#include "sentinel/protocol/sentinel_machine.h"

namespace redoubt {

// What stays with one sentinel, unlike the group's settings.
struct GroupHooks {
  std::string notification_script;
  std::string reconfig_script;
  std::map<std::string, std::string> renamed_commands;  // On stock servers, by lower-case name.
};

// SENTINEL CONFIG SET may change `loglevel` and the last four while the sentinel runs. Protected
// mode is off by default, as in Redis Sentinel, whose job is to be reached.
struct SentinelOptions : ServerOptions {
  std::string config_path;
  std::vector<std::string> warnings;  // For the log, once it is open.

  int control_port = 0;
  int idle_timeout_seconds = 0;

  std::string requirepass;
  std::vector<ConfigLine> user_lines;
  std::string acl_file;  // Absolute.
  bool all_channels_at_first = false;
  int64_t max_acl_log_entries = 128;
  AclUsers users;  // ACL changes them.

  std::string announce_ip;
  int announce_port = 0;
  int announce_control_port = 0;
  std::string zone;
  std::vector<v1::Address> peers;
  std::vector<MonitorConfig> monitors;
  std::map<std::string, GroupHooks, std::less<>> hooks;

  bool resolve_hostnames = false;
  bool announce_hostnames = false;
  std::string sentinel_user;
  std::string sentinel_pass;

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
