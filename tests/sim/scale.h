#pragma once

#include "tests/sim/chaos.h"

namespace redoubt::sim {

// Three sentinels watch `groups` groups of two nodes, and `failing` masters die at once. Prints
// what that costs the sentinels, and how long writes stop. False if a group does not recover.
//
// The sentinels' state machines are charged the processor time that they really take, so this is
// the one run that a seed does not determine.
bool MeasureScale(uint64_t seed, int groups, int failing, const StormOptions& options);

}  // namespace redoubt::sim
