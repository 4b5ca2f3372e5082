#include "common/server/server_options.h"

#include <charconv>

#include "common/process.h"
#include "common/text.h"

namespace redoubt {
namespace {

using namespace option_table;
using Options = ServerOptions;

Status SetBind(Options& options, Words words) {
  options.bind.assign(words.begin(), words.end());
  return Ok();
}

Status ApplyLogLevel(Options& options, Words words) {
  const std::string level = ToLower(words[0]);
  if (!SetLogLevel(level)) return Error("it must be debug, verbose, notice, warning or nothing");
  options.loglevel = level;
  return Ok();
}

Status SetUnixSocketMode(Options& options, Words words) {
  const std::string_view text = words[0];
  int& mode = options.unix_socket_mode;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), mode, 8);
  const bool valid = error == std::errc() && end == text.end() && mode >= 0 && mode <= 0777;
  return valid ? Ok() : Error("it must be octal, like 700");
}

constexpr Row<Options> kServerDirectives[] = {
    {"bind", "ADDRESS...", 1, 16, SetBind},
    {"daemonize", "yes|no", 1, 1, SetFlag<&Options::daemonize>},
    {"dir", "PATH", 1, 1, SetText<&Options::dir>},
    {"logfile", "PATH", 1, 1, SetText<&Options::logfile>},
    {"loglevel", "LEVEL", 1, 1, ApplyLogLevel},
    {"maxclients", "COUNT", 1, 1, SetInteger<&Options::max_clients, 1>},
    {"metrics-port", "PORT", 1, 1, SetInteger<&Options::metrics_port, 0, UINT16_MAX>},
    {"pidfile", "PATH", 1, 1, SetText<&Options::pidfile>},
    {"port", "PORT", 1, 1, SetInteger<&Options::port, 0, UINT16_MAX>},
    {"protected-mode", "yes|no", 1, 1, SetFlag<&Options::protected_mode>},
    {"supervised", "MODE", 1, 1, SetText<&Options::supervised>},
    {"tcp-backlog", "COUNT", 1, 1, SetInteger<&Options::tcp_backlog, 0>},
    {"tcp-keepalive", "SECONDS", 1, 1, SetInteger<&Options::tcp_keepalive_seconds, 0>},
    {"unixsocket", "PATH", 1, 1, SetText<&Options::unix_socket>},
    {"unixsocketperm", "MODE", 1, 1, SetUnixSocketMode},
};

}  // namespace

std::optional<Status> ApplyServerOption(ServerOptions& options, std::string_view name,
                                        Words words) {
  if (!name.starts_with("tls-")) return Apply(kServerDirectives, options, name, words);
  return words.size() == 1 ? options.tls.Set(name, words[0]) : Error("expected '{} VALUE'", name);
}

std::vector<std::string_view> ServerOptionNames() {
  std::vector<std::string_view> names;
  for (const Row<Options>& row : kServerDirectives) names.push_back(row.name);
  return names;
}

}  // namespace redoubt
