#include "common/cycle_clock.h"

#include <algorithm>

namespace redoubt {
namespace {

struct Sample {
  MonoTime time;
  uint64_t ticks = 0;
};

// The tightest of several readings, in case we are descheduled between the two clocks.
Sample ReadBothClocks() {
  Sample best;
  uint64_t best_gap = UINT64_MAX;
  for (int i = 0; i < 8; ++i) {
    const uint64_t before = CycleClock::Now();
    const MonoTime time = MonoClock::now();
    const uint64_t gap = CycleClock::Now() - before;
    if (gap < best_gap) best = {time, before};
    best_gap = std::min(gap, best_gap);
  }
  return best;
}

}  // namespace

CycleClock::CycleClock() {
  const Sample first = ReadBothClocks();
  Sample last = first;
  while (last.time - first.time < Millis(1)) last = ReadBothClocks();
  scaled_nanos_per_tick_ = ((last.time - first.time).count() << kScaleBits) /
                           std::max<uint64_t>(1, last.ticks - first.ticks);
}

}  // namespace redoubt
