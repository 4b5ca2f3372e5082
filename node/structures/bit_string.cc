#include "node/structures/bit_string.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <functional>

namespace redoubt {
namespace {

// The widest unit that every processor we build for handles in one instruction.
using Block = uint64_t __attribute__((vector_size(16)));

template <typename T>
T Load(const char* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

// Which bits of byte `index` are in the range.
uint8_t MaskOf(BitRange range, uint64_t index) {
  const unsigned head = index == range.first / 8 ? 0xff >> range.first % 8 : 0xff;
  const unsigned tail = index == range.last / 8 ? 0xff << (7 - range.last % 8) : 0xff;
  return static_cast<uint8_t>(head & tail);
}

inline uint64_t CountInWords(std::string_view bytes) {
  uint64_t count = 0;
  for (; bytes.size() >= sizeof(uint64_t); bytes.remove_prefix(sizeof(uint64_t))) {
    count += __builtin_popcountll(Load<uint64_t>(bytes.data()));
  }
  for (const char byte : bytes) count += __builtin_popcount(static_cast<uint8_t>(byte));
  return count;
}

#ifdef __x86_64__
// The base instruction set has no population count, and the substitute is several times slower.
[[gnu::target("popcnt"), gnu::flatten]] uint64_t CountWithInstruction(std::string_view bytes) {
  return CountInWords(bytes);
}
#endif

uint64_t CountInBytes(std::string_view bytes) {
#ifdef __x86_64__
  if (__builtin_cpu_supports("popcnt")) return CountWithInstruction(bytes);
#endif
  return CountInWords(bytes);
}

template <typename Operation>
void Apply(char* target, std::string_view operand, Operation operation) {
  size_t at = 0;
  for (; at + sizeof(Block) <= operand.size(); at += sizeof(Block)) {
    const Block result = operation(Load<Block>(target + at), Load<Block>(&operand[at]));
    std::memcpy(target + at, &result, sizeof result);
  }
  for (; at < operand.size(); ++at)
    target[at] = static_cast<char>(operation(target[at], operand[at]));
}

}  // namespace

uint64_t CountSetBits(std::string_view bytes, BitRange range) {
  const uint64_t first = range.first / 8;
  const uint64_t last = range.last / 8;
  const auto count_edge = [&](uint64_t index) {
    return std::popcount(static_cast<uint8_t>(bytes[index] & MaskOf(range, index)));
  };
  if (first == last) return count_edge(first);
  return count_edge(first) + CountInBytes(bytes.substr(first + 1, last - first - 1)) +
         count_edge(last);
}

std::optional<uint64_t> FindBit(std::string_view bytes, BitRange range, bool wanted) {
  const uint64_t unwanted = wanted ? 0 : ~uint64_t{0};
  const uint64_t last = range.last / 8;
  for (uint64_t index = range.first / 8; index <= last; ++index) {
    while (last - index >= sizeof unwanted && Load<uint64_t>(&bytes[index]) == unwanted) {
      index += sizeof unwanted;
    }
    const auto hits = static_cast<uint8_t>((bytes[index] ^ unwanted) & MaskOf(range, index));
    if (hits != 0) return index * 8 + std::countl_zero(hits);
  }
  return std::nullopt;
}

uint64_t ReadBits(std::string_view bytes, uint64_t first, unsigned width) {
  const BitRange range = {first, first + width - 1};
  __uint128_t window = 0;
  for (uint64_t index = first / 8; index <= range.last / 8; ++index) {
    window = window << 8 | (index < bytes.size() ? bytes[index] & MaskOf(range, index) : 0);
  }
  return static_cast<uint64_t>(window >> (7 - range.last % 8));
}

void WriteBits(std::span<char> bytes, uint64_t first, unsigned width, uint64_t value) {
  const BitRange range = {first, first + width - 1};
  __uint128_t window = __uint128_t{value} << (7 - range.last % 8);
  for (uint64_t index = range.last / 8 + 1; index-- > first / 8; window >>= 8) {
    const uint8_t mask = MaskOf(range, index);
    bytes[index] = static_cast<char>((bytes[index] & ~mask) | (window & mask));
  }
}

void CombineBits(std::span<char> target, std::string_view operand, BitOperation operation) {
  switch (operation) {
    case BitOperation::kAnd:
      std::fill(target.begin() + std::ssize(operand), target.end(), 0);
      return Apply(target.data(), operand, std::bit_and());
    case BitOperation::kOr:
      return Apply(target.data(), operand, std::bit_or());
    case BitOperation::kXor:
      return Apply(target.data(), operand, std::bit_xor());
    case BitOperation::kAndNot:
      return Apply(target.data(), operand, [](auto kept, auto cleared) { return kept & ~cleared; });
  }
}

void InvertBits(std::span<char> target) {
  Apply(target.data(), {target.data(), target.size()}, [](auto bits, auto) { return ~bits; });
}

}  // namespace redoubt
