#include "node/commands/collections.h"

namespace redoubt {

void StoreResult(CommandContext& ctx, std::string_view key, std::unique_ptr<Value> result,
                 Event kind, std::string_view event) {
  const size_t size = result->size();
  if (size == 0) {
    ctx.Delete(key);
  } else {
    ctx.db().Store(Entry::OfValue(key, std::move(result)));
    ctx.Changed(key, kind, event);
  }
  ctx.reply().Integer(size);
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
