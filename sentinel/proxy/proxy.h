#pragma once

#include <map>
#include <memory>
#include <optional>

#include "common/net/login_watch.h"
#include "common/server/client_ports.h"
#include "sentinel/proxy/relay.h"

namespace redoubt::proxy {

// Accepts clients, and gives each a relay to the node that the routes name.
//
// Thread: the reactor's.
class Proxy {
 public:
  struct Census {
    size_t with_session = 0;
    size_t without_session = 0;
    size_t reading = 0;
    size_t waiting = 0;
    size_t other = 0;  // They have sent nothing yet, or are taking their last replies.
  };

  Proxy(Reactor& reactor, const ProxyOptions& options, const Routes& routes);

  Status Listen();
  // Call it whenever the routes may have changed.
  void FollowRoutes();
  // Accepts no more clients, and calls `done` once the requests under way have been answered, or
  // after a few seconds.
  void Stop(Reactor::Task done);

  // One word, or nothing if it is ready. A failover does not make it unready: a load balancer would
  // then turn away the very clients that the proxy can hold.
  std::string_view WhyNotReady() const;
  const Tallies& tallies() const { return tallies_; }
  Census TakeCensus() const;

 private:
  RelayContext ContextFor(DialQueue& queue, bool for_reads);
  Status Welcome();
  void Admit(RelayContext& context, Fd socket, std::unique_ptr<StreamFilter> filter);
  Connection* FindBeforeLogin(uint64_t id) const;
  void Sweep();
  Duration hold_timeout() const;

  Reactor& reactor_;
  const ProxyOptions& options_;
  const Routes& routes_;
  Tallies tallies_;
  NodeAddresses addresses_;
  DialQueue master_queue_;
  DialQueue reader_queue_;
  RelayContext to_master_;
  RelayContext to_readers_;
  std::map<uint64_t, std::unique_ptr<Relay>> relays_;
  std::optional<ClientPorts> ports_;
  LoginWatch logins_;

  // The routes as they were last followed.
  std::optional<HostPort> master_;
  std::vector<HostPort> nodes_;
  std::optional<MonoTime> master_down_since_;

  Timer sweep_;
  uint64_t sweeps_ = 0;
  Reactor::Task when_stopped_;
  MonoTime stop_deadline_;
};

}  // namespace redoubt::proxy
