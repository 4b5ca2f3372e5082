#include "common/clock.h"

#include <ctime>

namespace redoubt {
namespace {

int64_t ReadNanos(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

}  // namespace

MonoTime MonoClock::now() { return MonoTime(Duration(ReadNanos(CLOCK_BOOTTIME))); }

UnixMillis WallMillis() { return ReadNanos(CLOCK_REALTIME) / 1'000'000; }

int64_t WallMicros() { return ReadNanos(CLOCK_REALTIME) / 1'000; }

const Clock& SystemClock() {
  static const Clock& clock = *new Clock();  // Other threads may read it during the exit.
  return clock;
}

}  // namespace redoubt
