// Taking the lowest or highest members out of a sorted set, perhaps waiting for some.
#include <algorithm>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/sorted_set_support.h"

namespace redoubt {
namespace {

// Removes `count` members, which the set has, after showing them to `visit`.
void PopMembers(CommandContext& ctx, std::string_view key, SortedSetValue& set, bool highest,
                size_t count, SortedSetValue::Visitor visit) {
  if (count == 0) return;
  const RankRange ranks{highest ? set.size() - count : 0, count};
  set.Visit(ranks, highest, visit);
  set.Erase(ranks);
  ElementsRemoved(ctx, key, set, Event::kSortedSet, highest ? "zpopmax" : "zpopmin", count);
  if (!ctx.replicating()) return;
  NumberBuffer digits;
  ctx.ReplicateAs(
      {highest ? "ZPOPMAX" : "ZPOPMIN", key, FormatInteger(static_cast<int64_t>(count), digits)});
}

// Writes one member and its score, with no array around them.
void PopOneMember(CommandContext& ctx, std::string_view key, SortedSetValue& set, bool highest) {
  PopMembers(ctx, key, set, highest, 1, [&ctx](std::string_view member, double score) {
    ctx.reply().Bulk(member);
    ctx.reply().Double(score);
  });
}

template <bool kHighest>
Status ZPop(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  if (args.remaining() > 1) return errors::kSyntax;
  const bool counted = !args.AtEnd();
  const auto wanted = static_cast<size_t>(counted ? args.NonNegative() : 1);
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(SortedSetValue* const set, ctx.db().ForWrite<SortedSetValue>(key));
  if (set == nullptr) {
    ctx.reply().Array(0);
  } else if (counted) {
    const size_t count = std::min(wanted, set->size());
    PopMembers(ctx, key, *set, kHighest, count, MemberList(ctx.reply(), count, true));
  } else {
    ctx.reply().Array(2);
    PopOneMember(ctx, key, *set, kHighest);
  }
  return Ok();
}

template <bool kHighest>
Status BZPop(CommandContext& ctx, ArgParser& args) {
  const Args keys = args.Take(args.remaining() - 1);
  const int64_t timeout_millis = args.TimeoutInSeconds();
  REDOUBT_TRY(args.Finish());
  return ServeFirst<SortedSetValue>(ctx, keys, timeout_millis,
                                    [&ctx](std::string_view key, SortedSetValue& set) {
                                      ctx.reply().Array(3);
                                      ctx.reply().Bulk(key);
                                      PopOneMember(ctx, key, set, kHighest);
                                    });
}

template <bool kBlocks>
Status ZMPop(CommandContext& ctx, ArgParser& args) {
  MultiPopRequest request;
  REDOUBT_TRY(request.Read(args, kBlocks, "min", "max"));
  RespWriter& reply = ctx.reply();
  const auto serve = [&](std::string_view key, SortedSetValue& set) {
    const size_t count = std::min(request.count, set.size());
    reply.Array(2);
    reply.Bulk(key);
    reply.Array(count);
    PopMembers(ctx, key, set, request.from_back, count,
               [&reply](std::string_view member, double score) {
                 reply.Array(2);
                 reply.Bulk(member);
                 reply.Double(score);
               });
  };
  return ServeFirst<SortedSetValue>(ctx, request.keys, request.timeout_millis, serve);
}

constexpr uint16_t kTake = key::kRW | key::kAccess | key::kDelete;

// clang-format off
constexpr CommandSpec kSortedSetPopCommands[] = {
    {"bzmpop", -5, kWrite | kBlocking, acl::kSortedSet, {CountedKeysAt(2, kTake)}, ZMPop<true>,
     "Takes members from the first of several sorted sets, waiting if need be."},
    {"bzpopmax", -3, kWrite | kBlocking | kFast, acl::kSortedSet, {KeysFrom(1, kTake, -2)},
     BZPop<true>, "Takes the member with the highest score, waiting if need be."},
    {"bzpopmin", -3, kWrite | kBlocking | kFast, acl::kSortedSet, {KeysFrom(1, kTake, -2)},
     BZPop<false>, "Takes the member with the lowest score, waiting if need be."},
    {"zmpop", -4, kWrite, acl::kSortedSet, {CountedKeysAt(1, kTake)}, ZMPop<false>,
     "Takes members from the first of several sorted sets."},
    {"zpopmax", -2, kWrite | kFast, acl::kSortedSet, {KeyAt(1, kTake)}, ZPop<true>,
     "Takes the members with the highest scores."},
    {"zpopmin", -2, kWrite | kFast, acl::kSortedSet, {KeyAt(1, kTake)}, ZPop<false>,
     "Takes the members with the lowest scores."},
};
// clang-format on

}  // namespace

CommandFamily SortedSetPopCommands() { return {"sorted-set", kSortedSetPopCommands}; }

}  // namespace redoubt
