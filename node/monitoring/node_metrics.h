// A node's figures for Prometheus. They are taken from INFO, so nothing is counted twice.
#pragma once

#include "common/monitoring/metrics_port.h"

namespace redoubt {

class CommandTable;
class InfoRegistry;

// Copies the figures; the returned function turns them into text, and may run on any thread.
MetricsPort::Render CaptureMetrics(const InfoRegistry& info, const CommandTable& table);

}  // namespace redoubt
