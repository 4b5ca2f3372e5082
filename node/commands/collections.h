// What the commands of lists, sets, hashes and sorted sets share.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "common/function_ref.h"
#include "node/commands/context.h"
#include "node/structures/listpack.h"

namespace redoubt {

// A new value is empty, so the caller must go on to put something in it.
template <typename T>
Result<T*> ForWriteOrAdd(CommandContext& ctx, std::string_view key) {
  Entry* const entry = ctx.db().ForWrite(key);
  if (entry == nullptr) return &ctx.db().Add<T>(key);
  return Database::As<T>(entry);
}

inline void ReplyElement(RespWriter& reply, Element element) {
  element.is_integer() ? reply.BulkInteger(element.integer()) : reply.Bulk(element.string());
}

// Announces a change to that many elements, each of which counts towards the save points.
inline void ElementsChanged(CommandContext& ctx, std::string_view key, Event kind,
                            std::string_view event, size_t elements) {
  if (elements == 0) return;
  ctx.Changed(key, kind, event);
  ctx.keyspace().notifier().CountChanges(elements - 1);
}

// Likewise, and deletes the key if its value is now empty.
void ElementsRemoved(CommandContext& ctx, std::string_view key, const Collection auto& value,
                     Event kind, std::string_view event, size_t elements) {
  ElementsChanged(ctx, key, kind, event, elements);
  if (value.size() == 0) ctx.Delete(key);
}

struct IndexRange {
  size_t first = 0;
  size_t count = 0;
};

// The part of `size` elements from `start` to `stop`, both included. Negative counts from the back.
IndexRange ResolveIndexes(int64_t start, int64_t stop, size_t size);

// The arguments of LMPOP and ZMPOP: [timeout] numkeys key... end [COUNT count].
struct MultiPopRequest {
  // `front` and `back` are the words for the two ends.
  Status Read(ArgParser& args, bool has_timeout, std::string_view front, std::string_view back);

  Args keys;
  bool from_back = false;
  size_t count = 1;
  std::optional<int64_t> timeout_millis;
};

// Calls `serve` for the first of `keys` that exists. If none does, it waits or replies with a null.
template <typename T>
Status ServeFirst(CommandContext& ctx, Args keys, std::optional<int64_t> timeout_millis,
                  FunctionRef<void(std::string_view key, T& value)> serve) {
  for (const std::string_view key : keys) {
    REDOUBT_TRY_ASSIGN(T* const value, ctx.db().ForWrite<T>(key));
    if (value == nullptr) continue;
    serve(key, *value);
    return Ok();
  }
  if (timeout_millis && ctx.may_block()) {
    ctx.Block({keys, T::kType, *timeout_millis});
  } else {
    ctx.reply().NullArray();
  }
  return Ok();
}

// Overwrites `key` with a command's result, or deletes it if that is empty, and replies the size.
void StoreResult(CommandContext& ctx, std::string_view key, Collection auto result, Event kind,
                 std::string_view event) {
  const size_t size = result.size();
  if (size == 0) {
    ctx.Delete(key);
  } else {
    ctx.db().Store(Entry::OfValue(key, std::move(result)));
    ctx.Changed(key, kind, event);
  }
  ctx.reply().Integer(size);
}

// The reply to a negative count of random elements, which the data does not bound: an array of
// `draws` times `items_per_draw`. `draw_while` writes one draw for each time that `more` is true.
// Too many draws, or a reply that grows too long, are refused.
Status ReplyDraws(RespWriter& reply, uint64_t draws, size_t items_per_draw,
                  FunctionRef<void(FunctionRef<bool()> more)> draw_while);

}  // namespace redoubt
