#include "common/check.h"

#include <execinfo.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>

namespace redoubt {

void CheckFailed(const char* condition, const char* file, int line) {
  // Not through the logger: a forked child may get here too.
  dprintf(STDERR_FILENO, "%s:%d: broken invariant: %s\n", file, line, condition);
  std::array<void*, 32> frames{};
  backtrace_symbols_fd(frames.data(), backtrace(frames.data(), frames.size()), STDERR_FILENO);
  std::abort();
}

}  // namespace redoubt
