// Keeps the node's TLS context equal to the `tls-*` directives. A change holds for new connections;
// one that cannot be loaded is refused. Thread: the reactor's.
#pragma once

#include <functional>
#include <vector>

#include "common/tls/context.h"

namespace redoubt {

class Config;

class TlsSettings {
 public:
  explicit TlsSettings(Config& config) : config_(config) {}

  // Before any port is open.
  Status Start();

  // Not null while there is a `tls-port`, or `tls-cluster` is on.
  const SharedTls& context() const { return context_; }
  // Null without `tls-replication`.
  SharedTls between_servers() const { return replication_ ? context_ : nullptr; }
  void OnChange(std::function<void()> hook) { hooks_.push_back(std::move(hook)); }

 private:
  Status Load();

  Config& config_;
  SharedTls context_;
  bool replication_ = false;
  std::vector<std::function<void()>> hooks_;
};

}  // namespace redoubt
