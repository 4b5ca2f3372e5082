#include <algorithm>
#include <string>
#include <vector>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/scan.h"
#include "node/keyspace/set_value.h"

namespace redoubt {
namespace {

void ReplyMembers(RespWriter& reply, const SetValue* set) {
  reply.Set(set != nullptr ? set->size() : 0);
  if (set != nullptr) set->ForEach([&](std::string_view member) { reply.Bulk(member); });
}

size_t AddMembers(CommandContext& ctx, std::string_view key, SetValue& set, Args members) {
  set.Reserve(members.size(), members[0], ctx.limits());
  size_t added = 0;
  for (const std::string_view member : members) added += set.Add(member, ctx.limits());
  ElementsChanged(ctx, key, Event::kSet, "sadd", added);
  return added;
}

size_t RemoveMembers(CommandContext& ctx, std::string_view key, SetValue& set, Args members,
                     std::string_view event) {
  size_t removed = 0;
  for (const std::string_view member : members) removed += set.Remove(member);
  ElementsRemoved(ctx, key, set, Event::kSet, event, removed);
  return removed;
}

Status SAdd(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(SetValue* const set, ForWriteOrAdd<SetValue>(ctx, key));
  ctx.reply().Integer(AddMembers(ctx, key, *set, args.Rest()));
  return Ok();
}

Status SRem(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(SetValue* const set, ctx.db().ForWrite<SetValue>(key));
  ctx.reply().Integer(set != nullptr ? RemoveMembers(ctx, key, *set, args.Rest(), "srem") : 0);
  return Ok();
}

Status SMove(CommandContext& ctx, ArgParser& args) {
  const std::string_view source_key = args.String();
  const std::string_view target_key = args.String();
  const Args member = args.Rest();
  REDOUBT_TRY_ASSIGN(SetValue* const source, ctx.db().ForWrite<SetValue>(source_key));
  if (source == nullptr) {
    ctx.reply().Integer(0);
    return Ok();
  }
  REDOUBT_TRY_ASSIGN(SetValue * target, ctx.db().ForWrite<SetValue>(target_key));
  const bool found = source->Contains(member[0]);
  if (found && source != target) {
    RemoveMembers(ctx, source_key, *source, member, "srem");
    if (target == nullptr) target = &ctx.db().Add<SetValue>(target_key);
    AddMembers(ctx, target_key, *target, member);
  }
  ctx.reply().Integer(found);
  return Ok();
}

template <bool kSeveral>
Status SIsMember(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const SetValue* set, ctx.db().Read<SetValue>(args.String()));
  if (kSeveral) ctx.reply().Array(args.remaining());
  for (const std::string_view member : args.Rest()) {
    ctx.reply().Integer(set != nullptr && set->Contains(member));
  }
  return Ok();
}

Status SCard(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const SetValue* set, ctx.db().Read<SetValue>(args.String()));
  ctx.reply().Integer(set != nullptr ? set->size() : 0);
  return Ok();
}

Status SMembers(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const SetValue* set, ctx.db().Read<SetValue>(args.String()));
  ReplyMembers(ctx.reply(), set);
  return Ok();
}

Status SScan(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  Scan scan(ctx);
  REDOUBT_TRY(scan.ReadCursor(args));
  REDOUBT_TRY_ASSIGN(const SetValue* set, ctx.db().Read<SetValue>(key));
  if (set == nullptr) {
    scan.ReplyEmpty();
    return Ok();
  }
  REDOUBT_TRY(scan.ReadOptions(args));
  scan.Reply([&](uint64_t cursor) {
    return set->Scan(cursor, [&](std::string_view member) { scan.Offer(member); });
  });
  return Ok();
}

Status PopOne(CommandContext& ctx, std::string_view key) {
  REDOUBT_TRY_ASSIGN(SetValue* const set, ctx.db().ForWrite<SetValue>(key));
  if (set == nullptr) {
    ctx.reply().Null();
    return Ok();
  }
  std::string chosen;
  set->SampleDistinct(1, ThreadRandom(), [&](std::string_view member) { chosen = member; });
  set->Remove(chosen);
  ElementsRemoved(ctx, key, *set, Event::kSet, "spop", 1);
  ctx.ReplicateAs({"SREM", key, chosen});
  ctx.reply().Bulk(chosen);
  return Ok();
}

// `count` is less than the set's size.
void PopSome(CommandContext& ctx, std::string_view key, SetValue& set, size_t count) {
  std::vector<std::string> chosen;
  chosen.reserve(count);
  set.SampleDistinct(count, ThreadRandom(),
                     [&](std::string_view member) { chosen.emplace_back(member); });

  constexpr size_t kMaxEffectWords = 1024;
  std::vector<std::string_view> effect = {"SREM", key};
  ctx.reply().Set(count);
  for (const std::string& member : chosen) {
    set.Remove(member);
    ctx.reply().Bulk(member);
    effect.push_back(member);
    if (effect.size() < kMaxEffectWords && &member != &chosen.back()) continue;
    ctx.ReplicateAs(effect);
    effect.resize(2);
  }
  ElementsChanged(ctx, key, Event::kSet, "spop", count);
}

Status SPop(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  if (args.AtEnd()) return PopOne(ctx, key);
  if (args.remaining() > 1) return errors::kSyntax;
  const size_t count = args.NonNegative();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(SetValue* const set, ctx.db().ForWrite<SetValue>(key));
  if (set == nullptr) {
    ctx.reply().Set(0);
  } else if (count < set->size()) {
    PopSome(ctx, key, *set, count);
  } else {
    ReplyMembers(ctx.reply(), set);
    ElementsChanged(ctx, key, Event::kSet, "spop", set->size());
    ctx.Delete(key);
    ctx.ReplicateAs({"DEL", key});
  }
  return Ok();
}

Status SRandMember(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  if (args.remaining() > 1) return errors::kSyntax;
  const bool counted = !args.AtEnd();
  const int64_t count = counted ? args.IntegerIn(-INT64_MAX, INT64_MAX) : 1;
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const SetValue* set, ctx.db().Read<SetValue>(key));
  RespWriter& reply = ctx.reply();
  if (set == nullptr) {
    counted ? reply.Array(0) : reply.Null();
    return Ok();
  }
  const auto write = [&](std::string_view member) { reply.Bulk(member); };
  if (count < 0) {
    return ReplyDraws(reply, -count, 1, [&](FunctionRef<bool()> more) {
      set->SampleRepeating(more, ThreadRandom(), write);
    });
  }
  const size_t distinct = std::min<size_t>(count, set->size());
  if (counted) reply.Array(distinct);
  set->SampleDistinct(distinct, ThreadRandom(), write);
  return Ok();
}

using Sets = std::vector<const SetValue*>;

// A missing key gives null.
Result<Sets> ReadSets(CommandContext& ctx, Args keys) {
  Sets sets;
  sets.reserve(keys.size());
  for (const std::string_view key : keys) {
    REDOUBT_TRY_ASSIGN(sets.emplace_back(), ctx.db().Read<SetValue>(key));
  }
  return sets;
}

void WalkIntersection(Sets sets, FunctionRef<bool(std::string_view)> visit) {
  if (std::count(sets.begin(), sets.end(), nullptr) > 0) return;
  // The smallest set gives the fewest candidates, and the next smallest rules most of them out.
  std::stable_sort(sets.begin(), sets.end(),
                   [](const SetValue* a, const SetValue* b) { return a->size() < b->size(); });
  sets[0]->ForEachWhile([&](std::string_view member) {
    const auto has_member = [&](const SetValue* set) { return set->Contains(member); };
    return !std::all_of(sets.begin() + 1, sets.end(), has_member) || visit(member);
  });
}

void Intersect(Sets sets, SetValue& result, const EncodingLimits& limits) {
  WalkIntersection(std::move(sets), [&](std::string_view member) {
    result.Add(member, limits);
    return true;
  });
}

void Unite(Sets sets, SetValue& result, const EncodingLimits& limits) {
  std::erase(sets, nullptr);
  for (const SetValue* set : sets) {
    set->ForEach([&](std::string_view member) { result.Add(member, limits); });
  }
}

void Subtract(Sets sets, SetValue& result, const EncodingLimits& limits) {
  const SetValue* const first = sets[0];
  if (first == nullptr) return;
  std::erase(sets, nullptr);
  const std::span others = std::span(sets).subspan(1);

  // Either look each member of the first set up in the others, which stops halfway on average, or
  // copy the first set and take the others' members out.
  size_t all_members = 0;
  for (const SetValue* set : sets) all_members += set->size();
  const bool by_lookup = first->size() * sets.size() / 2 <= all_members;

  first->ForEach([&](std::string_view member) {
    const auto has_member = [&](const SetValue* set) { return set->Contains(member); };
    if (!by_lookup || std::none_of(others.begin(), others.end(), has_member)) {
      result.Add(member, limits);
    }
  });
  if (by_lookup) return;
  for (const SetValue* set : others) {
    set->ForEach([&](std::string_view member) { result.Remove(member); });
  }
}

using Combine = void (*)(Sets, SetValue& result, const EncodingLimits&);

template <Combine kCombine>
Status ReplyCombined(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(Sets sets, ReadSets(ctx, args.Rest()));
  SetValue result;
  kCombine(std::move(sets), result, ctx.limits());
  ReplyMembers(ctx.reply(), &result);
  return Ok();
}

template <Combine kCombine>
Status StoreCombined(CommandContext& ctx, ArgParser& args) {
  const std::string_view target = args.String();
  REDOUBT_TRY_ASSIGN(Sets sets, ReadSets(ctx, args.Rest()));
  SetValue result;
  kCombine(std::move(sets), result, ctx.limits());
  StoreResult(ctx, target, std::move(result), Event::kSet, ctx.name());
  return Ok();
}

// An intersection has no repeats to weed out, so it goes straight into the reply.
Status SInter(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(Sets sets, ReadSets(ctx, args.Rest()));
  const size_t start = ctx.reply().Mark();
  size_t found = 0;
  WalkIntersection(std::move(sets), [&](std::string_view member) {
    ctx.reply().Bulk(member);
    ++found;
    return true;
  });
  ctx.reply().SetAt(start, found);
  return Ok();
}

Status SInterCard(CommandContext& ctx, ArgParser& args) {
  const size_t key_count = args.IntegerIn(1, INT64_MAX, {"ERR numkeys should be greater than 0"});
  if (key_count > args.remaining()) {
    return ErrorText{"ERR Number of keys can't be greater than number of args"};
  }
  const Args keys = args.Take(key_count);
  int64_t limit = 0;
  while (args.remaining() >= 2 && args.Keyword("limit")) {
    limit = args.NonNegative({"ERR LIMIT can't be negative"});
  }
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(Sets sets, ReadSets(ctx, keys));
  int64_t found = 0;
  WalkIntersection(std::move(sets), [&](std::string_view) { return ++found != limit; });
  ctx.reply().Integer(found);
  return Ok();
}

constexpr uint16_t kSetReads = key::kRO | key::kAccess;
constexpr KeySpec kTakeFrom = KeyAt(1, key::kRW | key::kAccess | key::kDelete);
constexpr std::array<KeySpec, 3> kStoreKeys = {KeyAt(1, key::kOW | key::kUpdate),
                                               KeysFrom(2, kSetReads)};
constexpr std::string_view kAnyOrder = "nondeterministic_output_order";
constexpr std::string_view kAnyOutput = "nondeterministic_output";

// clang-format off
constexpr CommandSpec kSetCommands[] = {
    {"sadd", -3, kWrite | kDenyOom | kFast, acl::kSet, {KeyAt(1, key::kRW | key::kInsert)}, SAdd,
     "Puts members in a set."},
    {"scard", 2, kReadOnly | kFast, acl::kSet, {KeyAt(1, key::kRO)}, SCard,
     "Counts a set's members."},
    {"sdiff", -2, kReadOnly, acl::kSet, {KeysFrom(1, kSetReads)}, ReplyCombined<Subtract>,
     "Lists what the first set has and the others lack.", kAnyOrder},
    {"sdiffstore", -3, kWrite | kDenyOom, acl::kSet, kStoreKeys, StoreCombined<Subtract>,
     "Stores what the first set has and the others lack."},
    {"sinter", -2, kReadOnly, acl::kSet, {KeysFrom(1, kSetReads)}, SInter,
     "Lists what several sets have in common.", kAnyOrder},
    {"sintercard", -3, kReadOnly, acl::kSet, {CountedKeysAt(1, kSetReads)}, SInterCard,
     "Counts what several sets have in common."},
    {"sinterstore", -3, kWrite | kDenyOom, acl::kSet, kStoreKeys, StoreCombined<Intersect>,
     "Stores what several sets have in common."},
    {"sismember", 3, kReadOnly | kFast, acl::kSet, {KeyAt(1, key::kRO)}, SIsMember<false>,
     "Says whether a set has a member."},
    {"smembers", 2, kReadOnly, acl::kSet, {KeyAt(1, kSetReads)}, SMembers,
     "Lists a whole set.", kAnyOrder},
    {"smismember", -3, kReadOnly | kFast, acl::kSet, {KeyAt(1, kSetReads)}, SIsMember<true>,
     "Says which of several members a set has."},
    {"smove", 4, kWrite | kFast, acl::kSet, {kTakeFrom, KeyAt(2, key::kRW | key::kInsert)}, SMove,
     "Takes a member out of one set and puts it in another."},
    {"spop", -2, kWrite | kFast, acl::kSet, {kTakeFrom}, SPop,
     "Takes random members out of a set.", kAnyOutput},
    {"srandmember", -2, kReadOnly, acl::kSet, {KeyAt(1, kSetReads)}, SRandMember,
     "Reads random members of a set.", kAnyOutput},
    {"srem", -3, kWrite | kFast, acl::kSet, {KeyAt(1, key::kRW | key::kDelete)}, SRem,
     "Takes members out of a set."},
    {"sscan", -3, kReadOnly, acl::kSet, {KeyAt(1, kSetReads)}, SScan,
     "Lists a set a few members at a time.", kAnyOutput},
    {"sunion", -2, kReadOnly, acl::kSet, {KeysFrom(1, kSetReads)}, ReplyCombined<Unite>,
     "Lists what any of several sets has.", kAnyOrder},
    {"sunionstore", -3, kWrite | kDenyOom, acl::kSet, kStoreKeys, StoreCombined<Unite>,
     "Stores what any of several sets has."},
};
// clang-format on

}  // namespace

CommandFamily SetCommands() { return {"set", kSetCommands}; }

}  // namespace redoubt
