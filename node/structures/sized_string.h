// A string that follows its size in memory. The size is one byte, or kLongSize and eight more.
#pragma once

#include <cstddef>
#include <cstring>
#include <string_view>

namespace redoubt {

inline constexpr size_t kLongSize = 0xff;
// A size of one byte is below this, so no sized string starts with this byte.
inline constexpr size_t kShortSizes = 0xfe;

inline size_t SizedBytes(std::string_view text) {
  return 1 + (text.size() < kShortSizes ? 0 : sizeof(size_t)) + text.size();
}

// Returns the end of what it wrote.
inline char* WriteSized(char* out, std::string_view text) {
  const size_t size = text.size();
  *out++ = static_cast<char>(size < kShortSizes ? size : kLongSize);
  if (size >= kShortSizes) {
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
