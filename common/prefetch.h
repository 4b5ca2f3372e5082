#pragma once

#include <cstddef>

namespace redoubt {

// Starts loading the cache line at `address`, which need not be valid.
inline void PrefetchLine(const void* address) {
  __builtin_prefetch(address);
  // GCC takes a function that only prefetches for one without effect, and drops the calls to it.
  asm volatile("");
}

template <size_t kLines>
void PrefetchLines(const void* first) {
  constexpr size_t kLineBytes = 64;
  for (size_t i = 0; i < kLines; ++i)
    PrefetchLine(static_cast<const char*>(first) + i * kLineBytes);
}

}  // namespace redoubt
