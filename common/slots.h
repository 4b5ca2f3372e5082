// The hash slots of the Redis Cluster protocol.
#pragma once

#include <bitset>
#include <cstdint>
#include <string_view>

namespace redoubt {

inline constexpr uint32_t kSlotCount = 16384;
using SlotSet = std::bitset<kSlotCount>;

struct SlotRange {
  uint16_t first = 0;
  uint16_t last = 0;  // Inclusive.

  bool Contains(uint16_t slot) const { return first <= slot && slot <= last; }
  bool operator==(const SlotRange&) const = default;
};

SlotSet ToSet(SlotRange range);

// What stands between the first '{' and the next '}', if that is anything; otherwise the whole key.
std::string_view HashTag(std::string_view key);
uint16_t SlotOf(std::string_view key);

}  // namespace redoubt
