#pragma once

#include <cstdint>
#include <string>

#include "common/random.h"

namespace redoubt {

// An integer of any width and sign, often right at the edge of a width.
inline int64_t SampleInteger(Random& random) {
  const uint64_t shift = random.Below(64);
  if (random.Below(2) == 0) return static_cast<int64_t>(random.Next()) >> shift;
  const uint64_t edge = (uint64_t{1} << shift) + random.Below(3) - 1;
  return static_cast<int64_t>(random.Below(2) == 0 ? edge : -edge);
}

// Text that reaches every listpack encoding, and repeats often enough for searches to hit.
inline std::string SampleElement(Random& random) {
  constexpr size_t kEdgeLengths[] = {0, 63, 64, 125, 126, 4095, 4096, 16377, 16378};
  const uint64_t kind = random.Below(20);
  if (kind == 0) return std::string(kEdgeLengths[random.Below(std::size(kEdgeLengths))], '\xff');
  if (kind == 1) return std::to_string(random.Below(10)).insert(0, 1, '0');
  if (kind < 8) return std::to_string(SampleInteger(random));
  return std::to_string(random.Below(30)).insert(0, "element-");
}

// Overwrites, drops or adds a byte.
inline std::string Damage(std::string bytes, Random& random) {
  const size_t at = random.Below(bytes.size());
  const auto noise = static_cast<char>(random.Next());
  const uint64_t kind = random.Below(10);
  if (kind == 0) return bytes.erase(at, 1);
  if (kind == 1) return bytes.insert(at, 1, noise);
  bytes[at] = noise;
  return bytes;
}

}  // namespace redoubt
