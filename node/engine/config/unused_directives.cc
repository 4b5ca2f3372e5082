#include "node/engine/config/unused_directives.h"

#include "common/text.h"

namespace redoubt {
namespace {

struct Consequence {
  std::string_view directive;
  std::string_view harmless_value;
  std::string_view text;
};

constexpr std::string_view kSameAddress = "clients are given the address that the servers use";
constexpr std::string_view kSentinelsFailOver =
    "the sentinels decide on failovers; see 'down-after-milliseconds' and 'replica-priority'";
constexpr std::string_view kOwnLogFormat = "the log keeps its one format";

constexpr Consequence kConsequences[] = {
    {"bind-source-addr", "", "the kernel chooses the address of outgoing connections"},
    {"cluster-allow-reads-when-down", "no", "a master without its lease serves no reads"},
    {"cluster-announce-client-ipv4", "", kSameAddress},
    {"cluster-announce-client-ipv6", "", kSameAddress},
    {"cluster-announce-client-port", "0", kSameAddress},
    {"cluster-announce-client-tls-port", "0", kSameAddress},
    {"cluster-databases", "1", "a cluster has only database 0"},
    {"cluster-node-timeout", "15000", kSentinelsFailOver},
    {"cluster-replica-no-failover", "no", kSentinelsFailOver},
    {"enable-module-command", "no", "no module can be loaded"},
    {"gopher-enabled", "no", "Gopher is not served"},
    {"hash-seed", "", "a SCAN cursor is valid only on the node that gave it"},
    {"hide-user-data-from-log", "no", "the log may name keys"},
    {"import-mode", "no", "keys expire and are evicted as usual"},
    {"loadmodule", "", "the module's commands are unknown, and its data does not load"},
    {"locale-collate", "", "SORT ALPHA and scripts do not compare strings by that locale"},
    {"log-format", "legacy", kOwnLogFormat},
    {"log-timestamp-format", "legacy", kOwnLogFormat},
    {"mptcp", "no", "connections use plain TCP"},
    {"oom-score-adj", "no", "the kernel may kill the node before the child that saves for it"},
    {"rdb-del-sync-files", "no", "the snapshot of a full sync stays on the disk"},
    {"rdma-port", "0", "nothing listens there"},
    {"repl-mptcp", "no", "connections use plain TCP"},
    {"socket-mark-id", "0", "sockets get no mark for routing or filtering"},
    {"syslog-enabled", "no", "nothing is sent to syslog"},
    {"tls-auth-clients-user", "off", "a certificate logs nobody in, so clients must send AUTH"},
    {"tls-auto-reload-interval", "0", "certificates are read again only on CONFIG SET"},
    {"unixsocketgroup", "",
     "the socket keeps the group of the process, which may lock clients out"},
};

}  // namespace

std::string_view ConsequenceOfIgnoring(std::string_view directive, std::string_view value) {
  for (const Consequence& row : kConsequences) {
    if (row.directive == directive && !EqualsIgnoreCase(value, row.harmless_value)) return row.text;
  }
  return {};
}

}  // namespace redoubt
