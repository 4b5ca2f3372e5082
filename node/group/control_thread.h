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

// The latest Lease. The control thread stores it, and the reactor loads it. Safety depends on
// `until` alone, so it does not matter if a load mixes the fields of two leases.
class SharedLease {
 public:
  Lease Load() const { return {until_, in_touch_until_, renew_at_, hold_limit_}; }
  // Returns whether the reactor may be waiting for this lease, and so has to be woken.
  bool Store(const Lease& lease, MonoTime now) {
    hold_limit_ = lease.hold_limit;
    renew_at_ = lease.renew_at;
    until_ = lease.until;
    return in_touch_until_.exchange(lease.in_touch_until) <= now || awaited_;
  }
  // The reactor says whether it holds replies for want of a lease. A Store just before this call
  // has not woken it, so it must load the lease once more before it sleeps.
  void SetAwaited(bool awaited) {
    if (awaited_.load(std::memory_order_relaxed) != awaited) awaited_ = awaited;
  }

 private:
  std::atomic<MonoTime> until_{Lease().until};
  std::atomic<MonoTime> in_touch_until_{Lease().in_touch_until};
  std::atomic<MonoTime> renew_at_{Lease().renew_at};
  std::atomic<Duration> hold_limit_{Lease().hold_limit};
  std::atomic<bool> awaited_ = false;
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
  // Asks for a new lease at once. It takes no lock, and allocates nothing.
  void RenewLease();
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
