#include "node/structures/siphash.h"

#include "common/random.h"

namespace redoubt {
namespace {

const SipKey kProcessKey = [] {
  SipKey key{};
  SecureRandomBytes(key.data(), sizeof key);
  return key;
}();

}  // namespace

[[gnu::flatten]] uint64_t HashKey(std::string_view key) { return SipHash<1, 2>(kProcessKey, key); }

}  // namespace redoubt
