// The commands that take from an end of a list, at once or after waiting. One that may wait is
// replicated as the plain pop or move that it came to.

#include <algorithm>
#include <string>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/keyspace/list_value.h"

namespace redoubt {
namespace {

constexpr std::string_view PopEvent(ListEnd end) {
  return end == ListEnd::kFront ? "lpop" : "rpop";
}
constexpr std::string_view PopCommand(ListEnd end) {
  return end == ListEnd::kFront ? "LPOP" : "RPOP";
}

ListEnd ReadEnd(ArgParser& args) {
  if (args.Keyword("left")) return ListEnd::kFront;
  if (!args.Keyword("right")) args.Fail(errors::kSyntax);
  return ListEnd::kBack;
}

// Writes the elements, with no header. `count` is at most the list's size.
void PopIntoReply(CommandContext& ctx, std::string_view key, ListValue& list, ListEnd end,
                  size_t count) {
  if (count == 0) return;
  size_t left = count;
  list.Walk(end, 0, [&](Element element) {
    ReplyElement(ctx.reply(), element);
    return --left > 0;
  });
  list.Drop(end, count, ctx.limits());
  ElementsRemoved(ctx, key, list, Event::kList, PopEvent(end), count);
}

template <ListEnd kEnd>
Status Pop(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  if (args.remaining() > 1) return errors::WrongArity(ctx.name());
  const bool counted = !args.AtEnd();
  const size_t wanted = counted ? args.NonNegative() : 1;
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(ListValue* const list, ctx.db().ForWrite<ListValue>(key));
  if (list == nullptr) {
    counted ? ctx.reply().NullArray() : ctx.reply().Null();
    return Ok();
  }
  const size_t count = std::min(wanted, list->size());
  if (counted) ctx.reply().Array(count);
  PopIntoReply(ctx, key, *list, kEnd, count);
  return Ok();
}

// Pops from the first of `keys` that has a list: an array if there is a count, else one element.
// If none has, it waits if there is a timeout.
Status PopFromFirst(CommandContext& ctx, Args keys, ListEnd end, std::optional<size_t> wanted,
                    std::optional<int64_t> timeout_millis) {
  return ServeFirst<ListValue>(
      ctx, keys, timeout_millis, [&](std::string_view key, ListValue& list) {
        const size_t count = std::min(wanted.value_or(1), list.size());
        ctx.reply().Array(2);
        ctx.reply().Bulk(key);
        if (wanted) ctx.reply().Array(count);
        PopIntoReply(ctx, key, list, end, count);
        NumberBuffer digits;
        wanted ? ctx.ReplicateAs({PopCommand(end), key, FormatInteger(count, digits)})
               : ctx.ReplicateAs({PopCommand(end), key});
      });
}

template <ListEnd kEnd>
Status BlockingPop(CommandContext& ctx, ArgParser& args) {
  const Args keys = args.Take(args.remaining() - 1);
  const int64_t timeout_millis = args.TimeoutInSeconds();
  REDOUBT_TRY(args.Finish());
  return PopFromFirst(ctx, keys, kEnd, std::nullopt, timeout_millis);
}

template <bool kWaits>
Status MultiPop(CommandContext& ctx, ArgParser& args) {
  MultiPopRequest request;
  REDOUBT_TRY(request.Read(args, kWaits, "left", "right"));
  return PopFromFirst(ctx, request.keys, request.from_back ? ListEnd::kBack : ListEnd::kFront,
                      request.count, request.timeout_millis);
}

struct MoveBetweenLists {
  std::string_view source_key;
  std::string_view target_key;
  ListEnd from;
  ListEnd to;
};

Status MoveElement(CommandContext& ctx, ListValue& source, const MoveBetweenLists& move) {
  REDOUBT_TRY_ASSIGN(ListValue* const target, ForWriteOrAdd<ListValue>(ctx, move.target_key));
  std::string moved;
  source.Walk(move.from, 0, [&](Element element) {
    moved = element.ToString();
    return false;
  });
  // In the order that keeps a rotation from changing the list's encoding on the way.
  const bool drop_first = source.listpack() != nullptr;
  if (drop_first) source.Drop(move.from, 1, ctx.limits());
  target->Push(move.to, moved, ctx.limits());
  if (!drop_first) source.Drop(move.from, 1, ctx.limits());
  ctx.Changed(move.target_key, Event::kList, move.to == ListEnd::kFront ? "lpush" : "rpush");
  ElementsRemoved(ctx, move.source_key, source, Event::kList, PopEvent(move.from), 1);
  ctx.reply().Bulk(moved);
  return Ok();
}

// LMOVE and BLMOVE name the two ends; RPOPLPUSH and BRPOPLPUSH imply them.
template <bool kNamesEnds, bool kWaits>
Status MoveCommand(CommandContext& ctx, ArgParser& args) {
  const MoveBetweenLists move = {args.String(), args.String(),
                                 kNamesEnds ? ReadEnd(args) : ListEnd::kBack,
                                 kNamesEnds ? ReadEnd(args) : ListEnd::kFront};
  const int64_t timeout_millis = kWaits ? args.TimeoutInSeconds() : 0;
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(ListValue* const source, ctx.db().ForWrite<ListValue>(move.source_key));
  const Args sent = ctx.args();
  if (source == nullptr) {
    kWaits&& ctx.may_block() ? ctx.Block({sent.subspan(1, 1), ValueType::kList, timeout_millis})
                             : ctx.reply().Null();
    return Ok();
  }
  REDOUBT_TRY(MoveElement(ctx, *source, move));
  if (kWaits) {
    kNamesEnds ? ctx.ReplicateAs({"LMOVE", sent[1], sent[2], sent[3], sent[4]})
               : ctx.ReplicateAs({"RPOPLPUSH", sent[1], sent[2]});
  }
  return Ok();
}

constexpr uint16_t kTakes = key::kRW | key::kAccess | key::kDelete;
constexpr std::array<KeySpec, 3> kMoveKeys = {KeyAt(1, kTakes), KeyAt(2, key::kRW | key::kInsert)};

// clang-format off
constexpr CommandSpec kListPopCommands[] = {
    {"blmove", 6, kWrite | kDenyOom | kBlocking, acl::kList, kMoveKeys, MoveCommand<true, true>,
     "LMOVE, waiting for an element if there is none."},
    {"blmpop", -5, kWrite | kBlocking, acl::kList, {CountedKeysAt(2, kTakes)}, MultiPop<true>,
     "LMPOP, waiting for an element if there is none."},
    {"blpop", -3, kWrite | kBlocking, acl::kList, {KeysFrom(1, kTakes, -2)},
     BlockingPop<ListEnd::kFront>, "Waits until it can take from the front of one of the lists."},
    {"brpop", -3, kWrite | kBlocking, acl::kList, {KeysFrom(1, kTakes, -2)},
     BlockingPop<ListEnd::kBack>, "Waits until it can take from the back of one of the lists."},
    {"brpoplpush", 4, kWrite | kDenyOom | kBlocking, acl::kList, kMoveKeys,
     MoveCommand<false, true>, "RPOPLPUSH, waiting for an element if there is none."},
    {"lmove", 5, kWrite | kDenyOom, acl::kList, kMoveKeys, MoveCommand<true, false>,
     "Moves an element from an end of one list to an end of another."},
    {"lmpop", -4, kWrite, acl::kList, {CountedKeysAt(1, kTakes)}, MultiPop<false>,
     "Takes elements from the first of several lists that has any."},
    {"lpop", -2, kWrite | kFast, acl::kList, {KeyAt(1, kTakes)}, Pop<ListEnd::kFront>,
     "Takes elements from the front of a list."},
    {"rpop", -2, kWrite | kFast, acl::kList, {KeyAt(1, kTakes)}, Pop<ListEnd::kBack>,
     "Takes elements from the back of a list."},
    {"rpoplpush", 3, kWrite | kDenyOom, acl::kList, kMoveKeys, MoveCommand<false, false>,
     "Moves an element from the back of one list to the front of another."},
};
// clang-format on

}  // namespace

CommandFamily ListPopCommands() { return {"list", kListPopCommands}; }

}  // namespace redoubt
