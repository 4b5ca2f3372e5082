#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "common/net/reactor.h"
#include "common/tls/context.h"
#include "proto/transport/access.h"
#include "sentinel/protocol/effects.h"

namespace redoubt {

// Carries out Probe effects: RESP to servers that have no control port, or are not known to.
//
// Thread: the reactor's. `on_result` is never called from inside Probe.
class Prober {
 public:
  using OnResult = std::function<void(const sentinel::Probed&, std::string_view info)>;

  Prober(Reactor& reactor, SharedTls tls, OnResult on_result);
  ~Prober();

  void Probe(const sentinel::Probe& probe, const Login& login);

 private:
  class Target;

  Reactor& reactor_;
  SharedTls tls_;
  OnResult on_result_;
  std::map<std::pair<std::string, std::string>, std::unique_ptr<Target>> targets_;
  Timer sweep_;
};

}  // namespace redoubt
