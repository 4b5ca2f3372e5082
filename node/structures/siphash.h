// SipHash-1-2 under a key drawn at start-up, so that nobody can choose keys that collide.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace redoubt {

using SipKey = std::array<uint64_t, 2>;

template <int kBlockRounds, int kFinalRounds>
inline uint64_t SipHash(const SipKey& key, std::string_view bytes) {
  static_assert(std::endian::native == std::endian::little);
  uint64_t v0 = key[0] ^ 0x736f6d6570736575;
  uint64_t v1 = key[1] ^ 0x646f72616e646f6d;
  uint64_t v2 = key[0] ^ 0x6c7967656e657261;
  uint64_t v3 = key[1] ^ 0x7465646279746573;
  const auto round = [&] {
    v0 += v1, v1 = std::rotl(v1, 13) ^ v0, v0 = std::rotl(v0, 32);
    v2 += v3, v3 = std::rotl(v3, 16) ^ v2;
    v0 += v3, v3 = std::rotl(v3, 21) ^ v0;
    v2 += v1, v1 = std::rotl(v1, 17) ^ v2, v2 = std::rotl(v2, 32);
  };
  const auto absorb = [&](uint64_t block) {
    v3 ^= block;
    for (int i = 0; i < kBlockRounds; ++i) round();
    v0 ^= block;
  };

  const char* const data = bytes.data();
  const size_t size = bytes.size();
  uint64_t block = 0;
  for (size_t at = 0; at + 8 <= size; at += 8) {
    std::memcpy(&block, data + at, 8);
    absorb(block);
  }
  const size_t rest = size % 8;
  block = 0;
  if (size > 8 && rest != 0) {
    std::memcpy(&block, data + size - 8, 8);
    block >>= 64 - 8 * rest;
  } else {
    for (size_t i = 0; i < rest; ++i) block |= uint64_t{static_cast<uint8_t>(data[i])} << (8 * i);
  }
  absorb(block | uint64_t{size} << 56);
  v2 ^= 0xff;
  for (int i = 0; i < kFinalRounds; ++i) round();
  return v0 ^ v1 ^ v2 ^ v3;
}

uint64_t HashKey(std::string_view key);

}  // namespace redoubt
