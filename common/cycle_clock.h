#pragma once

#include <cstdint>

#include "common/clock.h"

namespace redoubt {

// The processor's own counter, cheap enough to read once per command. For statistics only: no
// promise rests on it.
class CycleClock {
 public:
  // Spends a millisecond measuring the counter's rate.
  CycleClock();

  static uint64_t Now() {
#if defined(__x86_64__)
    return __builtin_ia32_rdtsc();
#else
    return MonoClock::now().time_since_epoch().count();
#endif
  }
  // 0 if the counter went backwards, as it may between cores.
  uint64_t Nanos(uint64_t start, uint64_t end) const {
    return end < start
               ? 0
               : static_cast<uint64_t>(
                     static_cast<__uint128_t>(end - start) * scaled_nanos_per_tick_ >> kScaleBits);
  }

 private:
  static constexpr int kScaleBits = 24;
  uint64_t scaled_nanos_per_tick_;
};

}  // namespace redoubt
