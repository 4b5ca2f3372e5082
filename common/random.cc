#include "common/random.h"

#include <sys/random.h>

#include <cerrno>

#include "common/check.h"

namespace redoubt {

Random& ThreadRandom() {
  thread_local Random random = [] {
    uint64_t seed = 0;
    SecureRandomBytes(&seed, sizeof seed);
    return Random(seed);
  }();
  return random;
}

void SecureRandomBytes(void* out, size_t size) {
  for (size_t done = 0; done < size;) {
    const ssize_t got = getrandom(static_cast<char*>(out) + done, size - done, 0);
    REDOUBT_CHECK(got > 0 || errno == EINTR);
    if (got > 0) done += got;
  }
}

std::string RandomHex(size_t digits) {
  std::string text(digits, '\0');
  SecureRandomBytes(text.data(), digits);
  for (char& c : text) c = "0123456789abcdef"[c & 0xf];
  return text;
}

}  // namespace redoubt
