#include "sentinel/proxy/options.h"

#include "common/text.h"
#include "proto/model/parsing.h"
#include "proto/model/protocol.h"

namespace redoubt::proxy {
namespace {

using namespace option_table;
using Options = ProxyOptions;

constexpr int kDefaultPort = 6379;
constexpr size_t kMaxConfiguredSentinels = 32;

template <auto kField>
Status SetName(Options& options, Words words) {
  if (!words[0].empty() && !IsPlainName(words[0]))
    return Error("it must be printable, without spaces");
  options.*kField = words[0];
  return Ok();
}

// As on a node, the list may also come as one word.
Status SetSentinels(Options& options, Words words) {
  options.sentinels.clear();
  for (const std::string& word : words) {
    for (const std::string& part : SplitWords(word).value_or(std::vector{word})) {
      REDOUBT_TRY_ASSIGN(const v1::Address address, ParseAddress(part));
      options.sentinels.push_back({address.host(), static_cast<int>(address.control_port())});
    }
  }
  if (options.sentinels.size() <= kMaxConfiguredSentinels) return Ok();
  return Error("there may be at most {}", kMaxConfiguredSentinels);
}

Status SetIoBackend(Options& options, Words words) {
  options.io_backend = ToLower(words[0]);
  const std::string& choice = options.io_backend;
  if (choice == "auto" || choice == "uring" || choice == "epoll") return Ok();
  return Error("it must be auto, uring or epoll");
}

constexpr Row<Options> kDirectives[] = {
    {"announce-ip", "HOST", 1, 1, SetName<&Options::announce_ip>},
    {"announce-port", "PORT", 1, 1, SetInteger<&Options::announce_port, 0, UINT16_MAX>},
    {"availability-zone", "NAME", 1, 1, SetName<&Options::availability_zone>},
    {"client-query-buffer-limit", "BYTES", 1, 1, SetBytes<&Options::max_query_bytes, 1 << 20>},
    {"group", "NAME", 1, 1, SetName<&Options::group>},
    {"hold-timeout", "MILLISECONDS", 1, 1, SetInteger<&Options::hold_timeout_ms, 0>},
    {"io-backend", "auto|uring|epoll", 1, 1, SetIoBackend},
    {"proto-max-bulk-len", "BYTES", 1, 1, SetBytes<&Options::max_bulk_bytes, 1 << 20>},
    {"read-port", "PORT", 1, 1, SetInteger<&Options::read_port, 0, UINT16_MAX>},
    {"sentinel-pass", "PASSWORD", 1, 1, SetText<&Options::sentinel_pass>},
    {"sentinel-user", "NAME", 1, 1, SetText<&Options::sentinel_user>},
    {"sentinels", "HOST:PORT...", 1, kAny, SetSentinels},
    {"tls-read-port", "PORT", 1, 1, SetInteger<&Options::tls_read_port, 0, UINT16_MAX>},
};

Status UnknownDirective(std::string_view name) {
  if (name == "requirepass" || name == "user" || name == "aclfile")
    return Error("a proxy has no '{}': each client's login goes to the node", name);
  std::vector<std::string_view> known = ServerOptionNames();
  for (const Row<Options>& row : kDirectives) known.push_back(row.name);
  // In "sentinel-pass=secret", what follows the name must not reach the log.
  name = name.substr(0, std::min<size_t>(name.find_first_of("=:"), 64));
  return Error("unknown directive {}; did you mean '{}'?", Quote(name), NearestName(name, known));
}

Status ApplyLine(Options& options, const ConfigLine& line) {
  const std::string& name = line.words[0];
  const Words words = Words(line.words).subspan(1);
  if (auto applied = Apply(kDirectives, options, name, words)) return *applied;
  if (auto applied = ApplyServerOption(options, name, words)) return *applied;
  return UnknownDirective(name);
}

}  // namespace

std::string HostPort::ToString() const { return FormatAddress(MakeAddress(host, port)); }

Result<ProxyOptions> ParseProxyOptions(const ConfigSource& source) {
  Options options;
  options.port = kDefaultPort;
  options.protected_mode = true;
  for (const ConfigLine& line : source.lines) {
    REDOUBT_TRY(ApplyLine(options, line).WithContext(line.origin));
  }
  if (options.group.empty()) return Error("set 'group' to the name that the sentinels use");
  if (options.sentinels.empty()) return Error("set 'sentinels' to the sentinels' addresses");
  if (options.port == 0 && options.tls.port == 0 && options.unix_socket.empty())
    return Error("there is nothing to listen on: set 'port', 'tls-port' or 'unixsocket'");
  if (options.tls_read_port != 0 && options.tls.port == 0)
    return Error("'tls-read-port' needs a 'tls-port'");
  return options;
}

}  // namespace redoubt::proxy
