#pragma once

#include <cstdint>
#include <string>

#include "common/clock.h"
#include "common/tls/context.h"

namespace redoubt {

// The directives that the data plane reads. Its owner keeps them current, and the data plane holds
// a reference, so a change applies from the next use on.
struct ReplicationSettings {
  Duration timeout = Seconds(60);
  uint64_t backlog_bytes = 1 << 20;

  // Towards replicas.
  bool diskless = true;
  Duration diskless_delay = Seconds(5);
  size_t diskless_max_replicas = 0;
  bool disable_tcp_nodelay = false;
  // How far a replica may fall behind: never by more than `hard_limit_bytes`, and by more than
  // `soft_limit_bytes` only for `soft_limit_time`. 0 is no limit.
  uint64_t hard_limit_bytes = 0;
  uint64_t soft_limit_bytes = 0;
  Duration soft_limit_time{};

  // Towards the master.
  SharedTls tls;
  std::string user;
  std::string password;
  // The password is only our guess, so the master may well not want one.
  bool password_guessed = false;
  std::string announced_host;
  int announced_port = 0;
  int keepalive_seconds = 0;
};

}  // namespace redoubt
