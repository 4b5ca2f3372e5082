#pragma once

#include "common/monitoring/metrics_port.h"
#include "sentinel/server/operator/event_log.h"

namespace redoubt {

// Serves a sentinel's probes, metrics and status page. Gives null without `metrics-port`.
Result<std::unique_ptr<MetricsPort>> OpenMetricsEndpoint(Reactor& reactor,
                                                         const SentinelOptions& options,
                                                         const Driver& driver,
                                                         const EventLog& events);

}  // namespace redoubt
