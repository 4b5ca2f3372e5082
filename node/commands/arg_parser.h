#pragma once

#include <cstdint>
#include <string_view>

#include "common/numbers.h"
#include "common/resp/request_parser.h"
#include "common/result.h"
#include "common/text.h"
#include "node/commands/errors.h"

namespace redoubt {

// Reads a command's arguments in order. It remembers the first error and from then on is at its
// end and gives zeros, so a handler reads everything and checks once.
class ArgParser {
 public:
  explicit ArgParser(Args args) : rest_(args) {}

  bool AtEnd() const { return rest_.empty(); }
  size_t remaining() const { return rest_.size(); }
  std::string_view Peek() const { return AtEnd() ? std::string_view() : rest_[0]; }

  // Reading past the end is a syntax error.
  std::string_view String() {
    const Args one = Take(1);
    return one.empty() ? std::string_view() : one[0];
  }
  Args Take(size_t count) {
    if (count > rest_.size()) [[unlikely]] {
      Fail(errors::kSyntax);
      return {};
    }
    const Args taken = rest_.first(count);
    rest_ = rest_.subspan(count);
    return taken;
  }
  Args Rest() { return Take(rest_.size()); }

  // Takes the next argument if it is this word, in any case.
  bool Keyword(std::string_view word) {
    if (AtEnd() || !EqualsIgnoreCase(rest_[0], word)) return false;
    rest_ = rest_.subspan(1);
    return true;
  }

  int64_t Integer(ErrorText error = errors::kNotInteger) {
    return OrFail(ParseInteger(String()), error);
  }
  // `error` stands for both a non-integer and one out of range; without it each has Redis's text.
  int64_t IntegerIn(int64_t min, int64_t max, ErrorText error = {});
  int64_t NonNegative(ErrorText error = errors::kNotPositive) {
    return IntegerIn(0, INT64_MAX, error);
  }
  double Double(ErrorText error = errors::kNotFloat) {
    return OrFail(ParseDouble(String()), error);
  }
  long double LongDouble(ErrorText error = errors::kNotFloat) {
    return OrFail(ParseLongDouble(String()), error);
  }
  // A blocking command's timeout, in milliseconds; 0 waits for ever.
  int64_t TimeoutInSeconds();
  int64_t TimeoutInMillis();

  void Fail(Status error);
  // The first error so far.
  Status Check() const { return status_.ok() ? Ok() : status_; }
  // Likewise, and an argument left over is a syntax error.
  Status Finish() const { return AtEnd() ? Check() : errors::kSyntax; }

 private:
  template <typename T>
  T OrFail(std::optional<T> value, ErrorText error) {
    if (!value) [[unlikely]]
      Fail(error);
    return value.value_or(0);
  }
  int64_t CheckTimeout(long double millis);

  Args rest_;
  Status status_;
};

}  // namespace redoubt
