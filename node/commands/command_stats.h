#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace redoubt {

// Counts durations in buckets an eighth of a power of two wide.
class LatencyHistogram {
 public:
  static constexpr int kFineBits = 3;
  static constexpr size_t kBuckets = (64 - kFineBits + 1) << kFineBits;

  void Record(uint64_t nanos) {
    const int shift = static_cast<int>(std::bit_width(nanos | 1 << kFineBits)) - kFineBits - 1;
    ++counts_[(shift << kFineBits) + (nanos >> shift)];
  }
  uint64_t count(size_t bucket) const { return counts_[bucket]; }
  // The longest duration that `bucket` counts.
  static uint64_t MaxNanos(size_t bucket) {
    const size_t shift = bucket < 2 << kFineBits ? 0 : (bucket >> kFineBits) - 1;
    return ((bucket - (shift << kFineBits) + 1) << shift) - 1;
  }

 private:
  std::array<uint64_t, kBuckets> counts_{};
};

struct CommandStats {
  uint64_t calls = 0;
  uint64_t nanos = 0;
  // Refused before it ran, and ran but gave an error.
  uint64_t rejected = 0;
  uint64_t failed = 0;
  // Made at the first call under `latency-tracking`.
  std::unique_ptr<LatencyHistogram> latency;
};

}  // namespace redoubt
