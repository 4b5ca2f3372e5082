// redoubt-sentinel: the wiring.
#include <csignal>

#include "common/process.h"
#include "common/server/program.h"
#include "common/version.h"
#include "sentinel/server/health.h"
#include "sentinel/server/monitoring/metrics_endpoint.h"
#include "sentinel/server/operator/operator_service.h"
#include "sentinel/server/resp/access_commands.h"
#include "sentinel/server/resp/commands.h"
#include "sentinel/server/resp/info_cache.h"
#include "sentinel/server/script_hooks.h"

namespace redoubt::sentinel {
namespace {

constexpr std::string_view kUsage =
    R"(Usage: redoubt-sentinel [sentinel.conf | -] [--directive value ...]
       redoubt-sentinel --version | --help

Watches groups of Redoubt nodes, fails them over, and tells clients where the master is. It reads
Redis Sentinel's config, never writes to it, and keeps its state under `dir`.

Examples:
  redoubt-sentinel /etc/redoubt/sentinel.conf
  redoubt-sentinel --port 26380 --sentinel monitor mymaster 127.0.0.1 6379 2
)";

// For the protocol's connections, the operators and proxies that call, and the state file.
constexpr int64_t kReservedDescriptors = 512 + OperatorService::kMaxProxies;

void WarnAboutConfig(const SentinelOptions& options) {
  for (const std::string& warning : options.warnings) log::Warning("{}", warning);
  if (!VolatileDir().empty()) {
    log::Warning(
        "The 'dir' is {}, which a reboot may empty. If most sentinels lose their state, nothing "
        "fails over until 'redoubtctl refound' is run. Name a directory that lasts",
        VolatileDir());
  }
}

Status Serve(SentinelOptions& options) {
  REDOUBT_TRY_ASSIGN(const auto reactor, Reactor::Create("epoll"));
  Driver* running = nullptr;
  for (const int signal : {SIGTERM, SIGINT}) reactor->OnSignal(signal, [&] { running->Stop(); });
  REDOUBT_TRY_ASSIGN(const auto driver, Driver::Open(*reactor, options));
  running = driver.get();
  const SentinelMachine& machine = driver->machine();
  Overrides overrides(options);
  REDOUBT_TRY(overrides.Load());

  AnnouncedHosts hosts(*reactor, options, machine);
  HookRunner scripts(*reactor);
  ScriptHooks hooks(options, hosts, scripts);
  EventLog events(machine);
  OperatorService operators(*reactor, *driver, events);
  FrontEnd front(*reactor, options, hosts);
  driver->SetObservers({&front, &hosts, &events, &operators, &hooks});
  AddConnectionCommands(front);
  AddTopologyCommands(front, machine, hosts);
  AddChangeCommands(front, *driver, options, overrides);
  AccessCommands access(front, *driver, options, overrides);
  InfoCache info_cache(*reactor, front, *driver, options.tls_between_servers());
  AddServerCommands(front, {*reactor, options, machine, hosts, scripts, *driver});
  REDOUBT_TRY(front.Listen());
  REDOUBT_TRY_ASSIGN(const auto metrics_endpoint,
                     OpenMetricsEndpoint(*reactor, options, *driver, events));

  const PidFile pid_file(options.pidfile);
  log::Notice("Redoubt sentinel {} with id {} is ready on port {} (control port {})",
              RedoubtVersion(), FormatId(machine.topology().id), options.port_in_group(),
              options.control_port);
  NotifySupervisor("READY=1");
  reactor->Run();
  NotifySupervisor("STOPPING=1");
  log::Notice("The sentinel is stopping");
  return Ok();
}

Status Run(const ConfigSource& source) {
  REDOUBT_TRY_ASSIGN(SentinelOptions options, ParseSentinelOptions(source));
  REDOUBT_TRY(PrepareProcess(options));
  WarnAboutConfig(options);
  FitClientsToDescriptors(options, kReservedDescriptors);
  Status served = Serve(options);
  if (!served.ok() && !options.logfile.empty()) log::Warning("{}", served.message());
  return served;
}

}  // namespace
}  // namespace redoubt::sentinel

int main(int argc, char** argv) {
  using namespace redoubt;
  return RunProgram("redoubt-sentinel", sentinel::kUsage, argc, argv,
                    [](const ConfigSource& source) { return sentinel::Run(source); });
}
