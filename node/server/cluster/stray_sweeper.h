// Deletes the keys that a move has left behind, a slice at a time and through the effect stream.
//
// Thread: the reactor's.
#pragma once

#include <string>
#include <vector>

#include "common/net/reactor.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

class StraySweeper {
 public:
  StraySweeper(Reactor& reactor, Keyspace& keyspace) : keyspace_(keyspace), timer_(reactor) {}

  // Empties these slots, and no others.
  void Sweep(const SlotSet& slots);
  // Leaves alone some of those.
  void Spare(SlotRange range) { slots_ &= ~ToSet(range); }

 private:
  void RunSlice();
  void DeleteFound();

  Keyspace& keyspace_;
  SlotSet slots_;
  uint64_t cursor_ = 0;
  std::vector<Entry*> found_;
  Timer timer_;
};

}  // namespace redoubt
