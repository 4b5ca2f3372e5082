#include "sentinel/proxy/metrics_endpoint.h"

#include "common/monitoring/metrics_text.h"
#include "common/text.h"
#include "common/version.h"

namespace redoubt::proxy {
namespace {

// All that the page shows, copied on the reactor.
struct Figures {
  std::string group;
  std::optional<HostPort> master;
  uint64_t epoch;
  bool master_down;
  size_t sentinels;
  Tallies tallies;
  Proxy::Census census;
  Reactor::Traffic traffic;
};

HttpResponse ProxyMetrics(const Figures& figures) {
  MetricsText text;
  const std::string master = figures.master ? figures.master->ToString() : "";
  text.Family("proxy_info", "The proxy's version, its group, and the master that it uses.")
      .Sample(1, {{"version", RedoubtVersion()}, {"group", figures.group}, {"master", master}});
  text.Family("proxy_master_up", "1 if it knows a master that some sentinel finds up.")
      .Sample(figures.master && !figures.master_down ? 1 : 0);
  text.Family("proxy_epoch", "The epoch of that master.").Sample(figures.epoch);
  text.Family("proxy_sentinels", "Sentinels that it hears from.").Sample(figures.sentinels);

  text.Family("proxy_clients", "Clients, by their state.");
  text.Sample(figures.census.with_session, {{"state", "session"}});
  text.Sample(figures.census.without_session, {{"state", "no-session"}});
  text.Sample(figures.census.reading, {{"state", "reading"}});
  text.Sample(figures.census.waiting, {{"state", "waiting"}});
  text.Sample(figures.census.other, {{"state", "other"}});

  const Tallies& tallies = figures.tallies;
  text.Family("proxy_connections_total", "Clients accepted.").Sample(tallies.accepted);
  text.Family("proxy_rejected_connections_total", "Clients turned away at maxclients.")
      .Sample(tallies.rejected);
  text.Family("proxy_resumed_total", "Times that a client was moved to a new connection.")
      .Sample(tallies.resumed);
  text.Family("proxy_closed_total", "Clients that the proxy closed, by the reason.");
  for (size_t i = 0; i < kCauseNames.size(); ++i)
    text.Sample(tallies.closed[i], {{"reason", kCauseNames[i]}});
  text.Family("proxy_received_bytes_total", "Bytes from clients and nodes.")
      .Sample(figures.traffic.bytes_in);
  text.Family("proxy_sent_bytes_total", "Bytes to clients and nodes.")
      .Sample(figures.traffic.bytes_out);
  return std::move(text).Finish();
}

// A proxy has no users, so its page takes the login that the proxy itself shows to the sentinels.
Status AdmitScraper(const ProxyOptions& options, const HttpRequest& request) {
  if (!options.sentinel_pass.empty()) {
    if (EqualsConstantTime(request.password, options.sentinel_pass)) return Ok();
    return Error("the password is the proxy's 'sentinel-pass'");
  }
  if (request.local || !options.protected_mode) return Ok();
  return Error("the proxy is in protected mode and has no 'sentinel-pass'");
}

}  // namespace

Result<std::unique_ptr<MetricsPort>> OpenMetricsEndpoint(Reactor& reactor,
                                                         const ProxyOptions& options,
                                                         const Proxy& proxy, const Routes& routes,
                                                         const SentinelWatch& sentinels) {
  if (options.metrics_port == 0) return nullptr;
  MetricsPort::Site site{.why_not_ready = [&] { return proxy.WhyNotReady(); },
                         .tls_only = [&] { return options.port == 0 && options.tls.port != 0; },
                         .admit = std::bind_front(AdmitScraper, std::cref(options))};
  site.pages["/metrics"] = [&](const HttpRequest&) -> MetricsPort::Render {
    return std::bind_front(
        ProxyMetrics,
        Figures{options.group, routes.master(), routes.epoch(), routes.master_down(),
                sentinels.reachable(), proxy.tallies(), proxy.TakeCensus(), reactor.traffic()});
  };
  return MetricsPort::Open(reactor, options.bind, options.metrics_port,
                           options.tls.port != 0 ? options.tls_context : nullptr, std::move(site));
}

}  // namespace redoubt::proxy
