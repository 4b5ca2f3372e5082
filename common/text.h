// Byte strings: ASCII case, and the quoting that config files and inline commands share.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace redoubt {

constexpr char LowerAscii(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c + 32) : c; }

constexpr bool EqualsIgnoreCase(std::string_view a, std::string_view b) {
  if (a.size() != b.size()) return false;
  for (size_t i = 0; i < a.size(); ++i) {
    if (LowerAscii(a[i]) != LowerAscii(b[i])) return false;
  }
  return true;
}

std::string ToLower(std::string_view text);
std::string ToUpper(std::string_view text);

// Splits at white space, honouring "double quotes" with C escapes and 'single quotes'. Nothing if
// a quote is left open or runs into the next word.
std::optional<std::vector<std::string>> SplitWords(std::string_view line);

// In double quotes and printable ASCII; SplitWords reads it back byte for byte.
std::string Quote(std::string_view text);

// Takes time that depends only on the length of `guess`.
bool EqualsConstantTime(std::string_view guess, std::string_view secret);

}  // namespace redoubt
