#include "common/glob.h"

#include <algorithm>

#include "common/text.h"

namespace redoubt {
namespace {

// Matches `c` against the one-byte token at pattern[at], and moves `at` past that token.
bool MatchToken(std::string_view pattern, size_t& at, char c, bool ignore_case) {
  const auto fold = [ignore_case](char byte) { return ignore_case ? LowerAscii(byte) : byte; };
  c = fold(c);
  const char token = pattern[at++];
  if (token == '?') return true;
  if (token == '\\' && at < pattern.size()) return fold(pattern[at++]) == c;
  if (token != '[') return fold(token) == c;

  const bool negated = at < pattern.size() && pattern[at] == '^';
  if (negated) ++at;
  bool listed = false;
  while (at < pattern.size() && pattern[at] != ']') {
    if (pattern[at] == '\\' && at + 1 < pattern.size()) {
      listed |= fold(pattern[at + 1]) == c;
      at += 2;
    } else if (at + 2 < pattern.size() && pattern[at + 1] == '-') {
      const char from = fold(pattern[at]);
      const char to = fold(pattern[at + 2]);
      listed |= c >= std::min(from, to) && c <= std::max(from, to);
      at += 3;
    } else {
      listed |= fold(pattern[at++]) == c;
    }
  }
  if (at < pattern.size()) ++at;
  return listed != negated;
}

}  // namespace

bool GlobMatch(std::string_view pattern, std::string_view text, bool ignore_case) {
  // Only the latest star ever needs to take more text, so there is no recursion.
  size_t after_star = std::string_view::npos;
  size_t star_text = 0;
  size_t at = 0;
  for (size_t done = 0; done < text.size();) {
    if (at < pattern.size() && pattern[at] == '*') {
      after_star = ++at;
      star_text = done;
      if (at == pattern.size()) return true;
    } else if (at < pattern.size() && MatchToken(pattern, at, text[done], ignore_case)) {
      ++done;
    } else if (after_star != std::string_view::npos) {
      at = after_star;
      done = ++star_text;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*', at) == std::string_view::npos;
}

}  // namespace redoubt
