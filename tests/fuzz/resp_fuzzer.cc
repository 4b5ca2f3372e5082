// Requests mean the same whether they arrive at once or in pieces, and no reply upsets its parser.
#include <algorithm>

#include "common/resp/reply_parser.h"
#include "common/resp/request_parser.h"
#include "tests/fuzz/fuzzer.h"

namespace redoubt {
namespace {

// All arguments, a marker after each request, and the error if there is one.
std::vector<std::string> ParseInPieces(std::string_view input, size_t piece) {
  std::vector<std::string> seen;
  RequestParser parser;
  for (size_t arrived = 0, consumed = 0; arrived < input.size();) {
    arrived = std::min(input.size(), arrived + piece);
    for (ParsedArgs args;; args.Clear()) {
      const auto outcome = parser.Parse(input.substr(consumed, arrived - consumed), {}, args);
      if (outcome.kind == RequestParser::Outcome::kIncomplete) break;
      seen.insert(seen.end(), args.views.begin(), args.views.end());
      seen.push_back(parser.error());
      if (outcome.kind == RequestParser::Outcome::kError) return seen;
      consumed += outcome.bytes;
    }
  }
  return seen;
}

}  // namespace

void Fuzz(std::string_view input) {
  REDOUBT_CHECK(ParseInPieces(input, input.size()) == ParseInPieces(input, 1 + input.size() % 7));
  for (bool more = true; more;) {
    const auto reply = ParseReply(input);
    more = reply.ok() && reply->has_value();
  }
}

}  // namespace redoubt
