// Deletes the keys that a move has left behind, a slice at a time and through the effect stream.
//
// Thread: the reactor's.
#pragma once

#include <string>
#include <vector>

#include "common/net/reactor.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

class History;

class StraySweeper {
 public:
  StraySweeper(Reactor& reactor, Keyspace& keyspace, History& history)
      : keyspace_(keyspace), history_(history), timer_(reactor) {}

  // Empties these slots, and no others, on the strength of the map of that generation.
  void Sweep(const SlotSet& slots, uint64_t generation);
  // Leaves alone some of those.
  void Spare(SlotRange range) { slots_ &= ~ToSet(range); }

 private:
  void RunSlice();
  void DeleteFound();

  Keyspace& keyspace_;
  History& history_;
  SlotSet slots_;
  uint64_t unannounced_generation_ = 0;
  uint64_t cursor_ = 0;
  std::vector<Entry*> found_;
  Timer timer_;
};

}  // namespace redoubt
