// A node's figures for Prometheus. They are INFO's, so nothing is counted twice.
#pragma once

#include "common/monitoring/metrics_port.h"

namespace redoubt {

class CommandTable;
class InfoRegistry;

// Copies the figures; the result turns them into text, on any thread.
MetricsPort::Render CaptureMetrics(const InfoRegistry& info, const CommandTable& table);

}  // namespace redoubt
