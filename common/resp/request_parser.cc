#include "common/resp/request_parser.h"

#include <optional>
#include <utility>

#include "common/numbers.h"
#include "common/text.h"

namespace redoubt {
namespace {

constexpr int64_t kMaxArgumentsBeforeAuth = 10;
constexpr int64_t kMaxBulkBytesBeforeAuth = 16 << 10;

struct Length {
  enum { kValid, kIncomplete, kTooLong, kInvalid } state;
  int64_t value = 0;
};

[[gnu::noinline]] Length ReadAnyLength(std::string_view input, size_t& at) {
  const size_t end = input.find('\r', at);
  if (end == std::string_view::npos || end + 1 == input.size()) {
    return {input.size() - at > RequestParser::kMaxLineBytes ? Length::kTooLong
                                                             : Length::kIncomplete};
  }
  const std::optional<int64_t> value = ParseInteger(input.substr(at + 1, end - at - 1));
  at = end + 2;
  return value ? Length{Length::kValid, *value} : Length{Length::kInvalid};
}

// Reads a line such as "$16\r\n" at `at`, and moves past it. Most have one or two digits.
inline Length ReadLength(std::string_view input, size_t& at) {
  if (input.size() - at >= 5) [[likely]] {
    const char* line = input.data() + at;
    const unsigned first = line[1] - '0';
    const unsigned second = line[2] - '0';
    if (first <= 9 && line[2] == '\r') {
      at += 4;
      return {Length::kValid, first};
    }
    if (first - 1 <= 8 && second <= 9 && line[3] == '\r') {
      at += 5;
      return {Length::kValid, first * 10 + second};
    }
  }
  return ReadAnyLength(input, at);
}

}  // namespace

RequestParser::Outcome RequestParser::Parse(std::string_view input, const RequestLimits& limits,
                                            ParsedArgs& out) {
  if (input.empty()) return {Outcome::kIncomplete};
  if (input[0] != '*') return ParseInline(input, out);
  if (resume_at_ != 0) {
    const Outcome rest =
        ParseBulks(input, std::exchange(resume_at_, 0), resume_count_, limits, nullptr);
    if (rest.kind != Outcome::kComplete) return rest;
  }

  size_t at = 0;
  const Length count = ReadLength(input, at);
  if (count.state == Length::kIncomplete) return {Outcome::kIncomplete};
  if (count.state == Length::kTooLong) return Fail("too big mbulk count string");
  if (count.state == Length::kInvalid || count.value > limits.max_arguments) {
    return Fail("invalid multibulk length");
  }
  if (!limits.authenticated && count.value > kMaxArgumentsBeforeAuth) {
    return Fail("unauthenticated multibulk length");
  }
  const size_t earlier = out.views.size();
  const Outcome outcome = ParseBulks(input, at, count.value, limits, &out.views);
  if (outcome.kind != Outcome::kComplete) out.views.resize(earlier);
  return outcome;
}

RequestParser::Outcome RequestParser::ParseBulks(std::string_view input, size_t at, int64_t count,
                                                 const RequestLimits& limits,
                                                 std::vector<std::string_view>* out) {
  for (; count > 0; --count) {
    size_t body = at;
    const Length size = ReadLength(input, body);
    if (size.state == Length::kTooLong) return Fail("too big bulk count string");
    if (size.state == Length::kIncomplete) break;
    if (input[at] != '$') return Fail(std::string("expected '$', got '") + input[at] + "'");
    if (size.state == Length::kInvalid || size.value < 0 || size.value > limits.max_bulk_bytes) {
      return Fail("invalid bulk length");
    }
    if (!limits.authenticated && size.value > kMaxBulkBytesBeforeAuth) {
      return Fail("unauthenticated bulk length");
    }
    const size_t end = body + size.value + 2;
    if (end > input.size()) break;
    if (out != nullptr) out->emplace_back(input.data() + body, size.value);
    at = end;
  }
  if (count <= 0) return {Outcome::kComplete, at};
  resume_at_ = at;
  resume_count_ = count;
  return {Outcome::kIncomplete};
}

RequestParser::Outcome RequestParser::ParseInline(std::string_view input, ParsedArgs& out) {
  const size_t end = input.substr(0, kMaxLineBytes + 1).find('\n');
  if (end == std::string_view::npos) {
    return input.size() > kMaxLineBytes ? Fail("too big inline request")
                                        : Outcome{Outcome::kIncomplete};
  }
  std::optional<std::vector<std::string>> words = SplitWords(input.substr(0, end));
  if (!words) return Fail("unbalanced quotes in request");
  for (const std::string& word : out.inline_words.emplace_front(*std::move(words))) {
    out.views.emplace_back(word);
  }
  return {Outcome::kComplete, end + 1};
}

RequestParser::Outcome RequestParser::Fail(std::string_view cause) {
  error_ = "Protocol error: ";
  error_ += cause;
  return {Outcome::kError};
}

}  // namespace redoubt
