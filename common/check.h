#pragma once

namespace redoubt {

[[noreturn]] void CheckFailed(const char* condition, const char* file, int line);

}  // namespace redoubt

// Aborts on a broken invariant, in release builds too. Never for bad input: that is a Status.
#define REDOUBT_CHECK(condition)                        \
  (__builtin_expect(static_cast<bool>(condition), true) \
       ? void(0)                                        \
       : ::redoubt::CheckFailed(#condition, __FILE__, __LINE__))
