#include "node/commands/collections.h"

#include <algorithm>

namespace redoubt {

IndexRange ResolveIndexes(int64_t start, int64_t stop, size_t size) {
  const auto length = static_cast<int64_t>(size);
  start = std::max<int64_t>(start < 0 ? start + length : start, 0);
  stop = std::min(stop < 0 ? stop + length : stop, length - 1);
  if (start > stop) return {};
  return {static_cast<size_t>(start), static_cast<size_t>(stop - start + 1)};
}

Status MultiPopRequest::Read(ArgParser& args, bool has_timeout, std::string_view front,
                             std::string_view back) {
  // The timeout comes first, but is the last to be checked.
  ArgParser timeout(args.Take(has_timeout ? 1 : 0));
  keys = args.Take(args.IntegerIn(1, INT64_MAX, {"ERR numkeys should be greater than 0"}));
  from_back = args.Keyword(back);
  if (!from_back && !args.Keyword(front)) args.Fail(errors::kSyntax);
  if (args.remaining() >= 2 && args.Keyword("count")) {
    count = args.IntegerIn(1, INT64_MAX, {"ERR count should be greater than 0"});
  }
  REDOUBT_TRY(args.Finish());
  if (has_timeout) timeout_millis = timeout.TimeoutInSeconds();
  return timeout.Finish();
}

Status ReplyDraws(RespWriter& reply, uint64_t draws, size_t items_per_draw,
                  FunctionRef<void(FunctionRef<bool()>)> draw_while) {
  constexpr uint64_t kMaxDraws = 1 << 24;
  constexpr size_t kMaxReplyBytes = 512 << 20;
  constexpr ErrorText kTooMany{"ERR value is out of range"};
  if (draws > kMaxDraws) return kTooMany;

  const size_t start = reply.Mark();
  reply.Array(draws * items_per_draw);
  draw_while([&] {
    if (draws == 0 || reply.Mark() - start > kMaxReplyBytes) return false;
    --draws;
    return true;
  });
  if (draws == 0) return Ok();
  reply.buffer().Truncate(start);
  return kTooMany;
}

}  // namespace redoubt
