// CLIENT PAUSE: puts off writes, or all commands, until a deadline.
//
// Invariant: while it lasts the data does not change, not even by expiry or eviction.
// Thread: the reactor's.
#pragma once

#include "common/net/reactor.h"
#include "node/engine/dispatch/dispatcher.h"

namespace redoubt {

class Clients;

class ClientPause : private Guard {
 public:
  enum class Scope : uint8_t { kNothing, kWrites, kEverything };

  ClientPause(Reactor& reactor, Keyspace& keyspace, Clients& clients, Dispatcher& dispatcher);

  // Joined with a pause under way: the wider scope and the later end hold.
  void Begin(Scope scope, int64_t millis);
  void End();

 private:
  Status Admit(Request& request) override;

  Keyspace& keyspace_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  Scope scope_ = Scope::kNothing;
  MonoTime until_;
  Timer timer_;
};

}  // namespace redoubt
