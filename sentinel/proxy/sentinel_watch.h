#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "common/net/reactor.h"
#include "proto/rpc/rpc.h"
#include "sentinel/proxy/options.h"
#include "sentinel/proxy/routes.h"

namespace redoubt::proxy {

// Keeps a WatchTopology call open to every sentinel, and keeps the routes up to date. It also
// watches the sentinels that the configured ones name, so sentinels can be replaced while it runs.
//
// Thread: the reactor's.
class SentinelWatch {
 public:
  struct Observer {
    std::function<void()> on_report;
    // The proxy cannot serve this group, and has to stop.
    std::function<void(Status)> on_fatal;
  };

  SentinelWatch(Reactor& reactor, Rpc& rpc, const ProxyOptions& options, Routes& routes,
                Observer observer);
  ~SentinelWatch();

  // How many sentinels it hears from.
  size_t reachable() const { return reachable_; }

 private:
  class Stream;

  void OnReport(Stream& stream);
  void UpdateRoutes();
  void FollowMembership();

  Reactor& reactor_;
  Rpc& rpc_;
  const ProxyOptions& options_;
  Routes& routes_;
  Observer observer_;
  std::string request_;
  std::map<HostPort, std::unique_ptr<Stream>> streams_;
  size_t reachable_ = 0;
  Timer membership_;
};

}  // namespace redoubt::proxy
