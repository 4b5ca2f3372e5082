// A string that follows its size in memory. The size is one byte, or kLongSize and eight more.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <string_view>

namespace redoubt {

inline constexpr size_t kLongSize = 0xff;

inline size_t SizedBytes(std::string_view text) {
  return 1 + (text.size() < kLongSize ? 0 : sizeof(size_t)) + text.size();
}

// Returns the end of what it wrote.
inline char* WriteSized(char* out, std::string_view text) {
  const size_t size = text.size();
  *out++ = static_cast<char>(std::min(size, kLongSize));
  if (size >= kLongSize) {
    std::memcpy(out, &size, sizeof size);
    out += sizeof size;
  }
  return out + text.copy(out, size);
}

inline std::string_view ReadSized(const char* at) {
  size_t size = static_cast<unsigned char>(*at++);
  if (size != kLongSize) return {at, size};
  std::memcpy(&size, at, sizeof size);
  return {at + sizeof size, size};
}

}  // namespace redoubt
