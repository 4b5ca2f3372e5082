// What proxy.conf and the command line say.
#pragma once

#include <string>
#include <vector>

#include "common/server/server_options.h"

namespace redoubt::proxy {

struct HostPort {
  std::string host;
  int port = 0;

  auto operator<=>(const HostPort&) const = default;
  std::string ToString() const;
};

struct ProxyOptions : ServerOptions {
  std::string group;
  std::vector<HostPort> sentinels;  // Their control ports.
  std::string sentinel_user;
  std::string sentinel_pass;

  int read_port = 0;
  int tls_read_port = 0;
  std::string availability_zone;
  std::string announce_ip;
  int announce_port = 0;
  std::string io_backend = "auto";

  int hold_timeout_ms = 0;  // With 0, it follows the group's settings.
  int64_t max_bulk_bytes = 512 << 20;
  int64_t max_query_bytes = 1 << 30;
};

// An error begins with the file and line.
Result<ProxyOptions> ParseProxyOptions(const ConfigSource& source);

}  // namespace redoubt::proxy
