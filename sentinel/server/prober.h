#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "common/net/reactor.h"
#include "common/tls/context.h"
#include "proto/rpc/access.h"
#include "sentinel/protocol/effects.h"

namespace redoubt {

// Carries out the effects that go to RESP ports: probes of servers whose control port does not
// answer, and port checks.
//
// Thread: the reactor's. No callback is called from inside Probe or CheckPort.
class Prober {
 public:
  using OnResult = std::function<void(const sentinel::Probed&, std::string_view info)>;

  Prober(Reactor& reactor, SharedTls tls, OnResult on_result);
  ~Prober();

  void Probe(const sentinel::Probe& probe, const Login& login);
  // `on_open` runs if the port accepts a connection. A port has one check under way at a time.
  void CheckPort(const sentinel::PortCheck& check, std::function<void()> on_open);

 private:
  class Target;

  Target& TargetFor(const std::string& group, const v1::Address& address);

  Reactor& reactor_;
  SharedTls tls_;
  OnResult on_result_;
  std::map<std::pair<std::string, std::string>, std::unique_ptr<Target>> targets_;
  Timer sweep_;
};

}  // namespace redoubt
