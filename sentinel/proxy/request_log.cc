#include "sentinel/proxy/request_log.h"

#include "common/text.h"

namespace redoubt::proxy {
namespace {

// This takes the place of a client's own SESSION command. The node answers it with an error, at the
// right place among the other replies.
constexpr std::string_view kHarmlessSessionCommand = "*1\r\n$7\r\nSESSION\r\n";
constexpr size_t kKeptArguments = 1 << 14;

}  // namespace

bool RequestLog::Take(std::string_view& input, const RequestLimits& limits, size_t room) {
  static thread_local ParsedArgs shared;
  ParsedArgs& args = shared;
  RequestParser::Outcome parsed{RequestParser::Outcome::kComplete};
  const size_t enough = bytes_.size() + room;
  // Requests are copied in runs, and `run` is the length of the one that is being gathered.
  size_t run = 0;
  while (run < input.size() && bytes_.size() + run < enough) {
    args.Clear();
    parsed = parser_.Parse(input.substr(run), limits, args);
    if (parsed.kind != RequestParser::Outcome::kComplete) break;
    if (!args.views.empty() && EqualsIgnoreCase(args.views[0], "session")) [[unlikely]] {
      bytes_.Append(input.substr(0, run));
      bytes_.Append(kHarmlessSessionCommand);
      input.remove_prefix(run + parsed.bytes);
      run = 0;
    } else {
      run += parsed.bytes;
    }
  }
  bytes_.Append(input.substr(0, run));
  input.remove_prefix(run);
  if (args.views.capacity() > kKeptArguments) [[unlikely]]
    args = {};
  return parsed.kind != RequestParser::Outcome::kError;
}

}  // namespace redoubt::proxy
