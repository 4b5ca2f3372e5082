#pragma once

#include <functional>
#include <list>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "common/net/reactor.h"
#include "sentinel/proxy/node_addresses.h"

namespace redoubt::proxy {

// Decides when each client that needs a node may connect to one, and when its requests may follow.
//
// While attempts fail, one client at a time tries for all, so a dead master costs the same however
// many clients wait. Once one succeeds the rest follow, but few enough at once that the node's
// backlog does not overflow. Subscriptions are renewed before anybody's held requests are sent, so
// that a held PUBLISH reaches them.
//
// Thread: the reactor's.
class DialQueue {
 public:
  static constexpr size_t kMaxAttemptsAtOnce = 128;
  // A subscriber that cannot attach holds up the other clients for no longer than this.
  static constexpr Millis kWaitForSubscribers{500};

  class Caller {
   public:
    // The attempt lasts until OnAnswered, Enqueue or Forget, which it must not call from here.
    virtual void Dial(const HostPort& node, const std::string& ip) = 0;
    virtual void Release() = 0;

   protected:
    ~Caller() = default;
  };

  // Gives the nodes to choose from, which may be none.
  using Candidates = std::function<std::vector<HostPort>()>;

  DialQueue(Reactor& reactor, NodeAddresses& addresses, Candidates candidates);

  void Enqueue(Caller& caller, bool subscribed);
  // The caller's attempt has succeeded. Release follows, perhaps from inside this call.
  void OnAnswered(Caller& caller);
  void Forget(Caller& caller);

  // The caller's attempt has failed, or its connection has broken.
  void NoteFailure(Caller& caller);
  void NoteNewCandidates();
  // Counts failed attempts and changes of the candidates. If it is the same after a caller's wait
  // as before, that wait was only the usual time that it takes to connect.
  uint64_t setbacks() const { return setbacks_; }

 private:
  void SlowDown();
  void Remove(Caller& caller);
  void StartAttempts();
  void ReleaseHeld();

  Reactor& reactor_;
  NodeAddresses& addresses_;
  Candidates candidates_;
  std::list<Caller*> waiting_;
  std::map<Caller*, std::list<Caller*>::iterator> places_;  // In `waiting_`.
  std::set<Caller*> dialing_;
  std::set<Caller*> subscribers_;  // Those that are waiting or dialing.
  std::set<Caller*> held_;
  size_t attempts_ = 0;
  uint64_t setbacks_ = 0;
  bool failing_ = false;
  MonoTime failing_since_;
  MonoTime next_trial_;
  Timer retry_;
  Timer release_;
};

}  // namespace redoubt::proxy
