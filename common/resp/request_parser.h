// Parses requests in place: arguments are views into the input, and a declared length reserves
// nothing.
#pragma once

#include <cstdint>
#include <forward_list>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace redoubt {

// A command's name and arguments.
using Args = std::span<const std::string_view>;

struct RequestLimits {
  int64_t max_arguments = INT32_MAX;
  int64_t max_bulk_bytes = 512 << 20;
  // Until AUTH, a request has at most 10 arguments of 16 KB.
  bool authenticated = true;
};

// Where parsed arguments collect. Several requests may share one.
struct ParsedArgs {
  std::vector<std::string_view> views;
  // Inline requests may have escapes, so their words are copies.
  std::forward_list<std::vector<std::string>> inline_words;

  void Clear() {
    views.clear();
    inline_words.clear();
  }
};

// One per connection. It remembers how far an incomplete request was checked, so a large one that
// arrives in pieces costs linear time; the next call must see that request at the front again.
class RequestParser {
 public:
  static constexpr size_t kMaxLineBytes = 64 << 10;

  struct Outcome {
    enum Kind : uint8_t { kComplete, kIncomplete, kError } kind;
    // Of a complete request.
    size_t bytes = 0;
  };

  // Appends the arguments of the request at the front of `input`, if it is complete. An empty line
  // or array is a complete request with no arguments.
  Outcome Parse(std::string_view input, const RequestLimits& limits, ParsedArgs& out);

  // Forgets the incomplete request, so that the next call may see another.
  void Restart() { resume_at_ = 0; }

  // After kError: "Protocol error: ...".
  const std::string& error() const { return error_; }

 private:
  Outcome ParseInline(std::string_view input, ParsedArgs& out);
  // With `out` null it only checks.
  Outcome ParseBulks(std::string_view input, size_t at, int64_t count, const RequestLimits& limits,
                     std::vector<std::string_view>* out);
  Outcome Fail(std::string_view cause);

  size_t resume_at_ = 0;
  int64_t resume_count_ = 0;
  std::string error_;
};

}  // namespace redoubt
