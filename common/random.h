#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace redoubt {

// A fast generator (SplitMix64) for sampling and jitter. Not for secrets.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  uint64_t Next() {
    uint64_t z = state_ += 0x9e3779b97f4a7c15;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
  }
  // Uniform in [0, bound).
  uint64_t Below(uint64_t bound) {
    return static_cast<uint64_t>((static_cast<__uint128_t>(Next()) * bound) >> 64);
  }
  // Uniform in [0, 1).
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }

 private:
  uint64_t state_;
};

// This thread's generator, seeded by the kernel.
Random& ThreadRandom();

// From the kernel, so fit for keys and ids.
void SecureRandomBytes(void* out, size_t size);
std::string RandomHex(size_t digits);

}  // namespace redoubt
