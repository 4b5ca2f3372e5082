#pragma once

#include <chrono>
#include <cstdint>

namespace redoubt {

// CLOCK_BOOTTIME: it keeps running while the kernel is suspended, so a lease cannot outlive its
// promise across a sleep. A hypervisor that pauses or migrates the machine may stop this clock too,
// and no process can tell; leases assume that it does not.
struct MonoClock {
  using duration = std::chrono::nanoseconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<MonoClock>;
  static constexpr bool is_steady = true;
  static time_point now();
};

using MonoTime = MonoClock::time_point;
using Duration = MonoClock::duration;
using Millis = std::chrono::milliseconds;
using Micros = std::chrono::microseconds;
using Seconds = std::chrono::seconds;

// Wall-clock time, as keys' expiry times are stored.
using UnixMillis = int64_t;
UnixMillis WallMillis();
int64_t WallMicros();

inline int64_t ToMillis(Duration d) { return std::chrono::duration_cast<Millis>(d).count(); }
inline int64_t ToMicros(Duration d) { return std::chrono::duration_cast<Micros>(d).count(); }
inline int64_t ToSeconds(Duration d) { return std::chrono::duration_cast<Seconds>(d).count(); }

}  // namespace redoubt
