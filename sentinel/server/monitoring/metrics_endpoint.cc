#include "sentinel/server/monitoring/metrics_endpoint.h"

#include "sentinel/server/monitoring/sentinel_metrics.h"
#include "sentinel/server/monitoring/status_page.h"
#include "sentinel/server/operator/report.h"

namespace redoubt {
namespace {

std::string_view WhyNotReady(const Topology& topology) {
  if (topology.leader == 0) return "no-leader";
  return topology.sentinels.front().voter ? "" : "joining";
}

MetricsPort::Render CapturePage(Topology topology, const EventLog& log, const std::string& query) {
  std::string chosen;
  for (const GroupView& group : topology.groups) {
    if (!query.empty() && QueryFor(group.name) == query) chosen = group.name;
  }
  std::vector<v1::Event> latest;
  for (auto event = log.events().rbegin();
       event != log.events().rend() && latest.size() < kEventsOnPage; ++event) {
    if (Concerns(*event, chosen)) latest.push_back(*event);
  }
  return [seen = std::move(topology), events = std::move(latest), chosen] {
    return StatusPage(MakeReport(seen), events, chosen);
  };
}

}  // namespace

Result<std::unique_ptr<MetricsPort>> OpenMetricsEndpoint(Reactor& reactor,
                                                         const SentinelOptions& options,
                                                         const Driver& driver,
                                                         const EventLog& events) {
  if (options.metrics_port == 0) return nullptr;
  const SentinelMachine& machine = driver.machine();
  MetricsPort::Site site{
      .why_not_ready = [&] { return WhyNotReady(machine.topology()); },
      .tls_only = [&] { return options.port == 0; },
      .admit =
          [&](const HttpRequest& request) {
            return driver.Admit({.local = request.local, .login = {request.user, request.password}},
                                kLookPermission);
          }};
  site.pages["/"] = [&](const HttpRequest& request) {
    return CapturePage(machine.topology(), events, request.query);
  };
  site.pages["/metrics"] = [&](const HttpRequest&) {
    return [topology = machine.topology(), tallies = events.tallies()] {
      return SentinelMetrics(MakeReport(topology), tallies);
    };
  };
  return MetricsPort::Open(reactor, options.bind, options.metrics_port,
                           options.tls.port != 0 ? options.tls_context : nullptr, std::move(site));
}

}  // namespace redoubt
