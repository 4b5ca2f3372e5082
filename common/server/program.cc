#include "common/server/program.h"

#include <unistd.h>

#include <cstdio>

#include "common/log.h"
#include "common/process.h"
#include "common/version.h"

namespace redoubt {

int RunProgram(std::string_view name, std::string_view usage, int argc, char** argv,
               FunctionRef<Status(const ConfigSource&)> serve) {
  const std::string_view first = argc > 1 ? argv[1] : "";
  if (first == "-v" || first == "--version") {
    fmt::print("{} {}\n", name, RedoubtVersion());
    return 0;
  }
  if (argc == 1 || first == "-h" || first == "--help") {
    fmt::print(argc == 1 ? stderr : stdout, "{}", usage);
    return argc == 1 ? 1 : 0;
  }
  IgnoreHarmlessSignals();
  const Result<ConfigSource> source = ReadConfigArguments(argc, argv);
  HidePasswordArguments(argc, argv);
  const Status status = source.ok() ? serve(*source) : source.status();
  if (!status.ok()) fmt::print(stderr, "{}: {}\n", name, status.message());
  return status.ok() ? 0 : 1;
}

Status PrepareProcess(ServerOptions& options) {
  if (chdir(options.dir.c_str()) != 0) return ErrnoError("cannot enter the 'dir' " + options.dir);
  REDOUBT_TRY(log::OpenFile(options.logfile));
  if (options.tls.wanted()) {
    REDOUBT_TRY_ASSIGN(options.tls_context, TlsContext::Create(options.tls));
  }
  if (options.daemonize) REDOUBT_TRY(Daemonize(options.supervised));
  ReportCrashes(options.logfile);
  return Ok();
}

void FitClientsToDescriptors(ServerOptions& options, int64_t reserved, int64_t per_client) {
  const int64_t limit = RaiseDescriptorLimit(options.max_clients * per_client + reserved);
  const int64_t room = std::max(limit - reserved, limit / 2) / per_client;
  if (room >= options.max_clients) return;
  log::Warning("Lowering maxclients to {}, as only {} files may be open", room, limit);
  options.max_clients = static_cast<int>(room);
}

}  // namespace redoubt
