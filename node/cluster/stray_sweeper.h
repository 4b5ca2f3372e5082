// Deletes the keys that a move has left behind, in short slices of time. The deletions go through
// the journal.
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

  // Empties these slots, and no others, because the shard map of that generation says so.
  void Sweep(const SlotSet& slots, uint64_t generation);
  // Excludes this range from the slots that are being emptied.
  void Spare(SlotRange range) { slots_ &= ~ToSet(range); }

 private:
  void RunSlice();
  void DeleteFound();

  Keyspace& keyspace_;
  History& history_;
  SlotSet slots_;
  uint64_t unannounced_generation_ = 0;
  uint64_t cursor_ = 0;
  std::vector<const Entry*> found_;
  Timer timer_;
};

}  // namespace redoubt
