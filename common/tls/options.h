// Redis's `tls-*` directives, as nodes, sentinels and redoubtctl share them.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "common/result.h"

namespace redoubt {

struct TlsOptions {
  // Its chain and its key, as PEM files.
  struct Identity {
    std::string cert_file;
    std::string key_file;
    std::string key_password;
  };
  enum class ClientCertificates { kIgnored, kOptional, kRequired };

  static std::vector<std::string_view> DirectiveNames();
  // An error never repeats the value.
  Status Set(std::string_view directive, std::string_view value);

  bool wanted() const { return port != 0 || replication || cluster; }
  // The port under which a server is known to its group.
  int PortInGroup(int plain_port) const { return replication && port != 0 ? port : plain_port; }

  int port = 0;
  // Everything between servers: replication, a sentinel's probes, and the control ports.
  bool replication = false;
  bool cluster = false;  // MIGRATE.
  Identity server;
  Identity client;  // If it is empty, the server's is used.
  std::string ca_file;
  std::string ca_directory;
  std::string dh_params_file;
  ClientCertificates client_certificates = ClientCertificates::kRequired;
  std::string protocols;
  std::string ciphers;
  std::string ciphersuites;
  bool prefer_server_ciphers = false;
  bool session_caching = true;
  int session_cache_size = 20480;
  int session_cache_seconds = 300;
};

}  // namespace redoubt
