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

// The time by which a node decides: deadlines, ages, expiry and timestamps. A test overrides it.
//
// Code that measures its own work, such as a slice of expiry or a script's running time, reads
// MonoClock directly, because that time passes whatever a test's clock says.
// Thread: any.
class Clock {
 public:
  virtual ~Clock() = default;

  virtual MonoTime Now() const { return MonoClock::now(); }
  virtual int64_t WallMicros() const { return redoubt::WallMicros(); }
  UnixMillis WallMillis() const { return WallMicros() / 1000; }
};

const Clock& SystemClock();

inline int64_t ToMillis(Duration d) { return std::chrono::duration_cast<Millis>(d).count(); }
inline int64_t ToMicros(Duration d) { return std::chrono::duration_cast<Micros>(d).count(); }
inline int64_t ToSeconds(Duration d) { return std::chrono::duration_cast<Seconds>(d).count(); }

}  // namespace redoubt
