#pragma once

#include "common/monitoring/http_server.h"
#include "sentinel/server/operator/event_log.h"

namespace redoubt {

// What a sentinel believes, for Prometheus.
HttpResponse SentinelMetrics(const v1::TopologyReport& report, const EventLog::Tallies& tallies);

}  // namespace redoubt
