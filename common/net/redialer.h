#pragma once

#include <memory>
#include <string>

#include "common/net/dialer.h"
#include "common/net/host_lookup.h"

namespace redoubt {

// Connects to one peer as often as it is asked to, and never waits for a name that it has resolved
// before. Destroying it, even from `done`, abandons the attempt.
//
// Thread: the reactor's.
class Redialer {
 public:
  enum class Pace {
    kAtOnce,
    // While attempts follow one another, they begin an eighth of that time apart, up to
    // kLongestWait. So a short outage is hardly lengthened, and a dead peer costs little.
    kBackOff,
  };
  static constexpr Millis kLongestWait{500};

  Redialer(Reactor& reactor, const std::string& host, int port, Pace pace = Pace::kAtOnce);

  // Replaces any attempt under way. `done` is never called from here.
  void Dial(Dialer::Done done);
  // Forgets the failures so far, and begins an attempt that was waiting.
  void Hurry();
  bool dialing() const { return done_ != nullptr; }

  // True if the name no longer stands for the address last reached, which may be another host's by
  // now. Ask regularly while connected: that keeps the answer fresh.
  bool HasMoved();

 private:
  void LookUp();
  void Begin();
  void TryNext(Status last_failure);
  void Finish(Result<Fd> socket);

  Reactor& reactor_;
  int port_;
  Pace pace_;
  HostLookup lookup_;
  Timer start_;
  Dialer::Done done_;
  std::vector<std::string> untried_;  // The next is last.
  std::unique_ptr<Dialer> dialer_;
  std::string reached_;
  uint64_t attempts_ = 0;
  MonoTime trying_since_;
  MonoTime began_at_;
  MonoTime ended_at_;
};

}  // namespace redoubt
