// Runs the NodeAgent on a thread of its own, with the control port and the state file, so that
// heartbeats and leases go on while the reactor is busy.
//
// Thread: every method is the reactor's, and the callbacks are posted to it. The two threads share
// nothing but the lease.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/net/reactor.h"
#include "common/tls/context.h"
#include "proto/rpc/access.h"
#include "replication/agent/assignment.h"

namespace redoubt {

// The latest Lease. The control thread writes it, and the reactor reads it.
struct SharedLease {
  std::atomic<MonoTime> until{Lease().until};
  std::atomic<Duration> hold_limit{Lease().hold_limit};
};

class ControlThread {
 public:
  // These are passed to the control thread, so they must not refer to anything of the reactor's.
  struct Credentials {
    // See TransportOptions.
    std::function<Status(const Caller&)> welcome;
    std::function<Status(const Caller&)> admit;
    std::function<bool(const Caller&)> may_listen;
    Login to_nodes;
    Login to_sentinels;
    SharedTls tls;
  };

  struct Options {
    std::string dir;
    std::vector<std::string> bind;
    int port = 0;
    int control_port = 0;
    HostPort announced;
    bool host_is_bound = false;  // Its host comes from `bind`, not from `replica-announce-ip`.
    int announced_control_port = 0;
    std::string group;
    std::vector<std::string> sentinels;
    std::string run_id;
    Credentials credentials;
    std::function<void(const Assignment&)> on_assignment;
    std::function<void()> on_may_exit;
  };

  // Returns null, with a warning, if the node belongs to no group and cannot have a control port or
  // a state file: it works without them, as a stock server does.
  static Result<std::unique_ptr<ControlThread>> Start(Reactor& reactor, SharedLease& lease,
                                                      Options options);
  // The reactor must have stopped for good, since this tells the sentinels so.
  ~ControlThread();

  const Assignment& first_assignment() const { return first_assignment_; }

  void Report(DataReport report);
  // Hands the master's role over, if need be; then `on_may_exit` runs.
  void Leave(Duration timeout);
  // Call these around a fork, which stops the control thread too. BeginPause waits, for about a
  // round trip, until the sentinels know that the coming silence is not a crash.
  void BeginPause();
  void EndPause();
  void SetCredentials(Credentials credentials);

 private:
  class Driver;
  ControlThread() = default;

  std::unique_ptr<Driver> driver_;
  Assignment first_assignment_;
};

}  // namespace redoubt
