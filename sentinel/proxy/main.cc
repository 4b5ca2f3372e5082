// redoubt-proxy: the wiring.
#include <csignal>

#include "common/log.h"
#include "common/process.h"
#include "common/server/program.h"
#include "common/version.h"
#include "sentinel/proxy/metrics_endpoint.h"

namespace redoubt::proxy {
namespace {

constexpr std::string_view kUsage =
    R"(Usage: redoubt-proxy [proxy.conf | -] [--directive value ...]
       redoubt-proxy --version | --help

Gives clients one address for the master of a group. Their connections outlive a failover, and each
of their commands runs exactly once.

Examples:
  redoubt-proxy /etc/redoubt/proxy.conf
  redoubt-proxy --port 7000 --group mymaster --sentinels 10.0.0.1:26379 10.0.0.2:26379
)";

// For the sentinels, the listeners and the guests of the metrics port.
constexpr int64_t kReservedDescriptors = 256;
// One is the client's own, and the other leads to a node.
constexpr int64_t kDescriptorsPerClient = 2;

Status Serve(const ProxyOptions& options) {
  REDOUBT_TRY_ASSIGN(const auto reactor, Reactor::Create(options.io_backend));
  Routes routes(options.sentinels.size(), options.availability_zone);
  Proxy proxy(*reactor, options, routes);
  for (const int signal : {SIGTERM, SIGINT}) {
    reactor->OnSignal(signal, [&] {
      NotifySupervisor("STOPPING=1");
      log::Notice("The proxy is stopping");
      proxy.Stop([&] { reactor->Stop(); });
    });
  }
  REDOUBT_TRY(proxy.Listen());

  Rpc rpc(*reactor);
  if (const SharedTls tls = options.tls_between_servers()) REDOUBT_TRY(rpc.UseTls(*tls));
  Status ended;
  const SentinelWatch sentinels(*reactor, rpc, options, routes,
                                {.on_report = [&] { proxy.FollowRoutes(); },
                                 .on_fatal =
                                     [&](Status why) {
                                       ended = std::move(why);
                                       reactor->Stop();
                                     }});
  REDOUBT_TRY_ASSIGN(const auto metrics_endpoint,
                     OpenMetricsEndpoint(*reactor, options, proxy, routes, sentinels));

  const PidFile pid_file(options.pidfile);
  log::Notice("Redoubt proxy {} for the group {} is ready on port {}, with {}", RedoubtVersion(),
              options.group, options.port != 0 ? options.port : options.tls.port,
              reactor->backend_name());
  NotifySupervisor("READY=1");
  reactor->Run();
  return ended;
}

Status Run(const ConfigSource& source) {
  REDOUBT_TRY_ASSIGN(ProxyOptions options, ParseProxyOptions(source));
  REDOUBT_TRY(PrepareProcess(options));
  FitClientsToDescriptors(options, kReservedDescriptors, kDescriptorsPerClient);
  Status served = Serve(options);
  if (!served.ok() && !options.logfile.empty()) log::Warning("{}", served.message());
  return served;
}

}  // namespace
}  // namespace redoubt::proxy

int main(int argc, char** argv) {
  using namespace redoubt;
  return RunProgram("redoubt-proxy", proxy::kUsage, argc, argv,
                    [](const ConfigSource& source) { return proxy::Run(source); });
}
