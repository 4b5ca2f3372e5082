// Whether a group serves writes, whether it could fail over, and if not, why. CKQUORUM, redoubtctl,
// the metrics and the status page all take their answer from here.
//
// The verdict is one sentinel's, and errs on the side of alarm: what that sentinel cannot see does
// not count in the group's favour.
#pragma once

#include <string>
#include <vector>

#include "sentinel/protocol/topology.h"

namespace redoubt {

struct Obstacle {
  enum class Cause {
    kMaster,    // There is none that works, or the group is waiting.
    kNoLeader,  // Enough sentinels are up, but they have no leader.
    kQuorum,    // Too few sentinels are usable.
    kIdClash,
    kControlPort,  // It is closed or refuses a login, on a node that a failover needs.
    kReplicas,     // None can take over.
  };

  Cause cause;
  std::string text;
  std::string remedy;
};

struct Verdict {
  bool serves_writes() const { return to_writes.empty(); }
  // If the master died now, another node would serve in its place, and no operator need act.
  bool could_fail_over() const { return to_failover.empty(); }

  std::vector<Obstacle> to_writes;
  std::vector<Obstacle> to_failover;
  // The voters that are up, can save, are heard by the leader, and have credentials that work.
  uint32_t usable_sentinels = 0;
};

// Of `topology`, only what it says about the sentinels is read.
Verdict Judge(const Topology& topology, const GroupView& group);

}  // namespace redoubt
