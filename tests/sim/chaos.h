// One seed's run: a random cluster, random faults under load, and then calm.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "proto/model/safety_rules.h"

namespace redoubt::sim {

struct Verdict {
  std::string failure;  // Begins with the promise that was broken, or with "progress". Or empty.
  size_t faults = 0;
  size_t promotions = 0;
  size_t kept_writes = 0;
  size_t moves_done = 0;
  size_t moves_undone = 0;
  size_t lasting_partitions = 0;  // Under which the group had to make progress.
  size_t forced = 0;              // Failovers that rightly waited for an operator.
};

struct StormOptions {
  // Several groups form a cluster, whose slots move all the time.
  bool sharded = false;
  // Adds the operators' levers that give up the promises, pulled at random. All that such a run can
  // show is that no state machine crashes or spins.
  bool reckless = false;
  bool trace = false;
};

Verdict RunSeed(uint64_t seed, const StormOptions& options);

// Until the next call. This works only because the simulator links its own Enforced.
void SwitchOff(std::optional<SafetyRule> rule);

}  // namespace redoubt::sim
