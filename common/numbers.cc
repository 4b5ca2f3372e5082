#include "common/numbers.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <cctype>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstdlib>

namespace redoubt {
namespace {

// The widest long double in fixed notation is just under this.
constexpr size_t kMaxFloatText = 5 * 1024;

template <typename Float>
std::optional<Float> ParseWithLibc(std::string_view text, Float (*convert)(const char*, char**)) {
  if (text.empty() || text.size() >= kMaxFloatText) return std::nullopt;
  if (std::isspace(static_cast<unsigned char>(text[0])) != 0) return std::nullopt;
  const std::string terminated(text);
  char* end = nullptr;
  errno = 0;
  const Float value = convert(terminated.c_str(), &end);
  if (end != terminated.c_str() + terminated.size() || std::isnan(value)) return std::nullopt;
  if (errno == ERANGE && (std::isinf(value) || value == 0)) return std::nullopt;
  return value;
}

}  // namespace

std::optional<uint64_t> ParseUnsigned(std::string_view text) {
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return value;
}

std::optional<double> ParseDouble(std::string_view text) {
  double value = 0;
  const auto [end, error] = fast_float::from_chars(text.begin(), text.end(), value);
  if (error == std::errc() && end == text.end() && std::isnormal(value)) return value;
  if (text == "0") return 0.0;
  // Rare forms: a plus sign, hexadecimal, and telling "inf" and "0.0" from values out of range.
  return ParseWithLibc<double>(text, std::strtod);
}

std::optional<long double> ParseLongDouble(std::string_view text) {
  return ParseWithLibc<long double>(text, std::strtold);
}

std::string_view FormatDouble(double value, NumberBuffer& buffer) {
  if (std::isnan(value)) return "nan";
  if (std::isinf(value)) return value > 0 ? "inf" : "-inf";
  if (value == 0) return std::signbit(value) ? "-0" : "0";
  if (std::fabs(value) <= 0x1p62 && value == std::trunc(value)) {
    return FormatInteger(static_cast<int64_t>(value), buffer);
  }
  char* const begin = buffer.data();
  char* end = std::to_chars(begin, buffer.end(), value, std::chars_format::scientific).ptr;
  char* const mark = std::find(begin, end, 'e');
  const auto digits = std::count_if(begin, mark, [](char c) { return c >= '0' && c <= '9'; });
  int exponent = 0;
  std::from_chars(mark + (mark[1] == '+' ? 2 : 1), end, exponent);
  const auto last_digit_power = exponent - (digits - 1);

  // Where a running Redis changes between the two notations.
  if (last_digit_power >= 0 && std::abs(exponent) < digits + 7) {
    return {begin, std::fill_n(std::remove(begin, mark, '.'), last_digit_power, '0')};
  }
  if (last_digit_power < 0 && (last_digit_power > -7 || std::abs(exponent) < 4)) {
    return {begin, std::to_chars(begin, buffer.end(), value, std::chars_format::fixed).ptr};
  }
  return {begin, std::to_chars(mark + 2, buffer.end(), std::abs(exponent)).ptr};
}

std::string FormatLongDouble(long double value) {
  std::array<char, kMaxFloatText> buffer{};
  std::string_view text(buffer.data(),
                        std::snprintf(buffer.data(), buffer.size(), "%.17Lf", value));
  if (text.find('.') != std::string_view::npos) {
    text = text.substr(0, text.find_last_not_of('0') + 1);
    if (text.back() == '.') text.remove_suffix(1);
  }
  return std::string(text == "-0" ? "0" : text);
}

}  // namespace redoubt
