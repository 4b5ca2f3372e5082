// The directives that the sentinel and the proxy share. They have the names that they have on a
// node, but cannot be changed while the program runs.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/server/option_table.h"
#include "common/tls/context.h"

namespace redoubt {

struct ServerOptions {
  std::string dir = ".";
  std::string logfile;
  std::string loglevel = "notice";  // In force as soon as it is parsed.
  std::string pidfile;
  bool daemonize = false;
  std::string supervised = "no";

  std::vector<std::string> bind = {"*", "-::*"};
  int port = 0;
  int metrics_port = 0;
  std::string unix_socket;
  int unix_socket_mode = 0;
  int tcp_backlog = 511;
  int tcp_keepalive_seconds = 300;
  int max_clients = 10000;
  bool protected_mode = false;

  TlsOptions tls;
  SharedTls tls_context;  // Loaded by PrepareProcess, if `tls` wants it.

  int port_in_group() const { return tls.PortInGroup(port); }
  SharedTls tls_between_servers() const { return tls.replication ? tls_context : nullptr; }
};

// Returns nothing if `name` is not one of these directives.
std::optional<Status> ApplyServerOption(ServerOptions& options, std::string_view name,
                                        option_table::Words words);

// The names of these directives, without those of TLS.
std::vector<std::string_view> ServerOptionNames();

}  // namespace redoubt
