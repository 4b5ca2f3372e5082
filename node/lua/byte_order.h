// Integers of any width as bytes, for the two binary formats that scripts have.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>

namespace redoubt::lua {

// Bytes beyond the eighth are zero.
inline void AppendInteger(std::string& out, uint64_t value, size_t width, bool big_endian) {
  for (size_t i = 0; i < width; ++i) {
    const size_t place = big_endian ? width - 1 - i : i;
    out += static_cast<char>(place < 8 ? value >> (8 * place) : 0);
  }
}

inline uint64_t ReadUnsigned(std::string_view bytes, bool big_endian) {
  uint64_t value = 0;
  for (size_t i = 0; i < bytes.size(); ++i)
    value = value << 8 | static_cast<uint8_t>(bytes[big_endian ? i : bytes.size() - 1 - i]);
  return value;
}

inline int64_t ReadSigned(std::string_view bytes, bool big_endian) {
  const size_t unused_bits = 64 - 8 * std::clamp<size_t>(bytes.size(), 1, 8);
  return static_cast<int64_t>(ReadUnsigned(bytes, big_endian) << unused_bits) >> unused_bits;
}

// Drops the fraction. What does not fit, NaN included, becomes the lowest integer.
inline int64_t Truncate(double value) {
  return value >= -0x1p63 && value < 0x1p63 ? static_cast<int64_t>(value) : INT64_MIN;
}

}  // namespace redoubt::lua
