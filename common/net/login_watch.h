#pragma once

#include <functional>
#include <map>

#include "common/net/lobby.h"
#include "common/net/reactor.h"

namespace redoubt {

// Bounds what the clients of a RESP port can hold before they log in: places, time and memory.
//
// Redis lets a client take as long as it likes, and some pools log a connection in only when they
// first use it. So the time limit applies only while such clients hold over a quarter of the
// places. Thread: the reactor's.
class LoginWatch {
 public:
  static constexpr Seconds kPatience{5};
  static constexpr size_t kMaxBufferedBytes = 32 << 20;  // Of all of them together.

  // Gives null for a client that has logged in, or is gone.
  using Find = std::function<Connection*(uint64_t id)>;

  LoginWatch(Reactor& reactor, Find find)
      : find_(std::move(find)), sweep_(reactor, WhileBusy::kRun) {}

  // Ids rise with time.
  void Add(uint64_t id, const Connection& connection, int64_t max_clients);
  // For a listener's `on_accept`. Closes one client that has not logged in. False if there is none.
  bool MakeRoom();

 private:
  Connection* FindOpen(uint64_t id) const;
  void Forget(uint64_t id);
  void Sweep();

  Find find_;
  size_t crowd_ = 0;
  Lobby lobby_;
  std::map<uint64_t, MonoTime> arrivals_;
  Timer sweep_;
};

}  // namespace redoubt
