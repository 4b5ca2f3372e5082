// A string's bytes seen as bits. Bit 0 is the highest of the first byte, and bits past the end of
// the string read as zero.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace redoubt {

// The bits [first, last], all inside the string.
struct BitRange {
  uint64_t first;
  uint64_t last;
};

uint64_t CountSetBits(std::string_view bytes, BitRange range);
std::optional<uint64_t> FindBit(std::string_view bytes, BitRange range, bool wanted);

// A number of 1 to 64 bits, the most significant first. For writing it must lie inside `bytes`.
uint64_t ReadBits(std::string_view bytes, uint64_t first, unsigned width);
void WriteBits(std::span<char> bytes, uint64_t first, unsigned width, uint64_t value);

enum class BitOperation { kAnd, kOr, kXor, kAndNot };

// `target` is at least as long as `operand`.
void CombineBits(std::span<char> target, std::string_view operand, BitOperation operation);
void InvertBits(std::span<char> target);

}  // namespace redoubt
