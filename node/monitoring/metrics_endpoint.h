// Keeps the node's metrics port open as `metrics-port` and `bind` say, and answers its readiness
// probe. Thread: the reactor's.
#pragma once

#include <memory>

#include "common/monitoring/metrics_port.h"

namespace redoubt {

class AclUsers;
class CommandTable;
class Config;
class InfoRegistry;
class Shutdown;
class TlsSettings;

class MetricsEndpoint {
 public:
  MetricsEndpoint(Reactor& reactor, Config& config, const InfoRegistry& info,
                  const CommandTable& table, const AclUsers& users, TlsSettings& tls,
                  const Shutdown& shutdown)
      : reactor_(reactor),
        config_(config),
        info_(info),
        table_(table),
        users_(users),
        tls_(tls),
        shutdown_(shutdown) {}

  // Call this before the data is loaded, so that probes are answered meanwhile.
  Status Start();

 private:
  Status Reopen();
  SharedTls ClientTls() const;
  std::string_view WhyNotReady() const;
  std::string_view WhyNotInSync() const;
  std::string_view WhyNotMaster() const;

  Reactor& reactor_;
  Config& config_;
  const InfoRegistry& info_;
  const CommandTable& table_;
  const AclUsers& users_;
  TlsSettings& tls_;
  const Shutdown& shutdown_;
  std::unique_ptr<MetricsPort> port_;
};

}  // namespace redoubt
