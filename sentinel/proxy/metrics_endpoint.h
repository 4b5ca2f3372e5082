#pragma once

#include <memory>

#include "common/monitoring/metrics_port.h"
#include "sentinel/proxy/proxy.h"
#include "sentinel/proxy/sentinel_watch.h"

namespace redoubt::proxy {

// Returns null without a `metrics-port`.
Result<std::unique_ptr<MetricsPort>> OpenMetricsEndpoint(Reactor& reactor,
                                                         const ProxyOptions& options,
                                                         const Proxy& proxy, const Routes& routes,
                                                         const SentinelWatch& sentinels);

}  // namespace redoubt::proxy
