// A cardinality estimator kept in an ordinary string, in Redis's byte format and with its hash, so
// that the two can exchange and merge counters:
//
//   "HYLL" | dense 0, sparse 1 | unused (3) | cached count (8), top bit set if stale | registers
//
// Dense registers take six bits each. Sparse ones are runs of one value:
//
//   00llllll  up to 64 zeros     01llllll llllllll  up to 16384 zeros     1vvvvvll  up to 4
//   of 1..32
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "node/structures/raw_string.h"

namespace redoubt::hyperloglog {

// Clients can write any bytes to a string. So `counter` must pass HasValidHeader, and beyond that
// nothing is trusted: a function that meets damaged runs returns nothing or false.

inline constexpr size_t kRegisters = 16384;
using Registers = std::array<uint8_t, kRegisters>;

// A counter of nothing, sparse.
std::string_view Empty();
bool HasValidHeader(std::string_view bytes);
bool IsDense(std::string_view counter);

// Returns whether a register rose. A sparse counter turns dense rather than outgrow the limit.
std::optional<bool> Add(RawString& counter, std::string_view element, size_t sparse_max_bytes);
[[nodiscard]] bool MakeDense(RawString& counter);

// Raises each of `registers` to the counter's, and the other way round.
[[nodiscard]] bool MergeInto(Registers& registers, std::string_view counter);
[[nodiscard]] bool MergeFrom(RawString& counter, const Registers& registers,
                             size_t sparse_max_bytes);

int64_t Estimate(const Registers& registers);
std::optional<int64_t> CachedCount(std::string_view counter);
void CacheCount(RawString& counter, int64_t count);
void MarkCountStale(RawString& counter);

// The runs of a sparse counter, as PFDEBUG DECODE shows them.
std::string DescribeRuns(std::string_view counter);

}  // namespace redoubt::hyperloglog
