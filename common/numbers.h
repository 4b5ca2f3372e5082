// Numbers as text, by the rules that Redis applies to arguments and replies.
#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace redoubt {

// Only the one spelling that FormatInteger gives: no "+1", "01", "-0" or spaces. So a string that
// parses can be stored as a number and read back unchanged.
inline std::optional<int64_t> ParseInteger(std::string_view text) {
  if (text.empty() || text.size() > 20) return std::nullopt;
  const char lead = text[text.size() > 1 && text[0] == '-' ? 1 : 0];
  if (lead < '1' || lead > '9') return text == "0" ? std::optional<int64_t>(0) : std::nullopt;
  int64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return value;
}

std::optional<uint64_t> ParseUnsigned(std::string_view text);

// These take "inf" but not "nan", leading space, or a value out of the type's range.
std::optional<double> ParseDouble(std::string_view text);
std::optional<long double> ParseLongDouble(std::string_view text);

// Room for any integer or double as text. The Format functions return a view into it.
using NumberBuffer = std::array<char, 32>;

inline std::string_view FormatInteger(int64_t value, NumberBuffer& buffer) {
  return {buffer.data(), std::to_chars(buffer.begin(), buffer.end(), value).ptr};
}

// The shortest text that reads back as `value`, as scores are shown.
std::string_view FormatDouble(double value, NumberBuffer& buffer);

// Without exponent or trailing zeros, as INCRBYFLOAT stores it.
std::string FormatLongDouble(long double value);

inline std::optional<int64_t> CheckedAdd(int64_t a, int64_t b) {
  int64_t sum = 0;
  return __builtin_add_overflow(a, b, &sum) ? std::nullopt : std::optional(sum);
}

inline std::optional<int64_t> CheckedMultiply(int64_t a, int64_t b) {
  int64_t product = 0;
  return __builtin_mul_overflow(a, b, &product) ? std::nullopt : std::optional(product);
}

}  // namespace redoubt
