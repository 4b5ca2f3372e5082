// Sorted sets, member by member: adding, removing, looking up, sampling and scanning.
#include <algorithm>
#include <string>
#include <unordered_set>
#include <vector>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/scan.h"
#include "node/commands/sorted_set_support.h"
#include "node/structures/selection.h"

namespace redoubt {
namespace {

Status ReadAddOptions(ArgParser& args, AddOptions& options) {
  // A flag starts with a letter, and hardly any score does.
  while (!args.Peek().empty() && args.Peek()[0] > '9') {
    if (args.Keyword("gt")) {
      options.only_greater = true;
    } else if (args.Keyword("lt")) {
      options.only_less = true;
    } else if (args.Keyword("incr")) {
      options.increment = true;
    } else if (!options.ReadCommonFlag(args)) {
      break;
    }
  }
  if (args.AtEnd() || args.remaining() % 2 != 0) return errors::kSyntax;
  if (options.only_new && options.only_existing) {
    return Error("ERR XX and NX options at the same time are not compatible");
  }
  if (int{options.only_new} + options.only_greater + options.only_less > 1) {
    return Error("ERR GT, LT, and/or NX options at the same time are not compatible");
  }
  if (options.increment && args.remaining() > 2) {
    return Error("ERR INCR option supports a single increment-element pair");
  }
  return Ok();
}

template <bool kIncrement>
Status ZAdd(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  AddOptions options{.increment = kIncrement};
  REDOUBT_TRY(ReadAddOptions(args, options));

  std::array<ScoredMember, 4> few;
  const size_t count = args.remaining() / 2;
  std::vector<ScoredMember> many(count > few.size() ? count : 0);
  const std::span members(many.empty() ? few.data() : many.data(), count);
  for (ScoredMember& member : members) member = {args.Double(), args.String()};
  REDOUBT_TRY(args.Check());
  return AddMembers(ctx, key, options, members);
}

Status ZRem(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(SortedSetValue* const set, ctx.db().ForWrite<SortedSetValue>(key));
  size_t removed = 0;
  if (set != nullptr) {
    for (const std::string_view member : args.Rest()) removed += set->Erase(member) ? 1 : 0;
    ElementsRemoved(ctx, key, *set, Event::kSortedSet, "zrem", removed);
  }
  ctx.reply().Integer(static_cast<int64_t>(removed));
  return Ok();
}

Status ZCard(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(args.String()));
  ctx.reply().Integer(set != nullptr ? std::ssize(*set) : 0);
  return Ok();
}

template <bool kSeveral>
Status ZScore(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(args.String()));
  if (kSeveral) ctx.reply().Array(args.remaining());
  for (const std::string_view member : args.Rest()) {
    const std::optional<double> score = set != nullptr ? set->Score(member) : std::nullopt;
    score ? ctx.reply().Double(*score) : ctx.reply().Null();
  }
  return Ok();
}

template <bool kDescending>
Status ZRank(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view member = args.String();
  if (args.remaining() > 1) return errors::WrongArity(ctx.name());
  const bool with_score = args.Keyword("withscore");
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(key));
  RespWriter& reply = ctx.reply();
  const auto found = set != nullptr ? set->Rank(member) : std::nullopt;
  if (!found) {
    with_score ? reply.NullArray() : reply.Null();
    return Ok();
  }
  if (with_score) reply.Array(2);
  reply.Integer(static_cast<int64_t>(kDescending ? set->size() - 1 - found->rank : found->rank));
  if (with_score) reply.Double(found->score);
  return Ok();
}

void VisitRandom(const SortedSetValue& set, SortedSetValue::Visitor visit) {
  set.Visit({ThreadRandom().Below(set.size()), 1}, false, visit);
}

void ReplyDistinctSample(RespWriter& reply, const SortedSetValue& set, size_t count,
                         bool with_scores) {
  // With fewer than one member in this many wanted, seeking to each beats a pass over all.
  constexpr size_t kSparseSample = 16;
  count = std::min(count, set.size());
  const MemberList list(reply, count, with_scores);
  if (count >= set.size() / kSparseSample) {
    Selection selection(count, set.size(), ThreadRandom());
    set.Visit({0, set.size()}, true, [&](std::string_view member, double score) {
      if (selection.TakeNext()) list(member, score);
    });
    return;
  }
  for (std::unordered_set<size_t> taken; taken.size() < count;) {
    const size_t rank = ThreadRandom().Below(set.size());
    if (taken.insert(rank).second) set.Visit({rank, 1}, false, list);
  }
}

Status ReplyRepeatingSample(RespWriter& reply, const SortedSetValue& set, uint64_t draws,
                            bool with_scores) {
  const auto write = [&](std::string_view member, double score) {
    ReplyMember(reply, member, score, with_scores);
  };
  return ReplyDraws(
      reply, draws, with_scores && !reply.resp3() ? 2 : 1, [&](FunctionRef<bool()> more) {
        if (set.listpack() == nullptr || draws < set.size()) {
          while (more()) VisitRandom(set, write);
          return;
        }
        // A listpack cannot seek, so for many draws it is unpacked first.
        std::vector<std::pair<std::string, double>> members;
        set.ForEach(
            [&](std::string_view member, double score) { members.emplace_back(member, score); });
        while (more()) std::apply(write, members[ThreadRandom().Below(members.size())]);
      });
}

Status ZRandMember(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const bool counted = !args.AtEnd();
  const int64_t count = counted ? args.IntegerIn(-INT64_MAX, INT64_MAX) : 1;
  const bool with_scores = args.Keyword("withscores");
  REDOUBT_TRY(args.Finish());
  if (with_scores && std::abs(count) > INT64_MAX / 2) return Error("ERR value is out of range");
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(key));
  RespWriter& reply = ctx.reply();
  if (set == nullptr) {
    counted ? reply.Array(0) : reply.Null();
  } else if (!counted) {
    VisitRandom(*set, [&reply](std::string_view member, double) { reply.Bulk(member); });
  } else if (count < 0) {
    return ReplyRepeatingSample(reply, *set, -count, with_scores);
  } else {
    ReplyDistinctSample(reply, *set, count, with_scores);
  }
  return Ok();
}

// Redis's ZSCAN gives a skiplist's scores with 17 digits, not with the fewest that will do.
std::string_view FormatInFull(double score, NumberBuffer& buffer) {
  return {buffer.data(),
          std::to_chars(buffer.begin(), buffer.end(), score, std::chars_format::general, 17).ptr};
}

Status ZScan(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  Scan scan(ctx);
  REDOUBT_TRY(scan.ReadCursor(args));
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(key));
  if (set == nullptr) {
    scan.ReplyEmpty();
    return Ok();
  }
  REDOUBT_TRY(scan.ReadOptions(args, Scan::Of::kSortedSet));
  NumberBuffer digits;
  const auto offer = [&](std::string_view member, double score) {
    scan.Offer(member, set->listpack() != nullptr ? FormatDouble(score, digits)
                                                  : FormatInFull(score, digits));
  };
  scan.Reply([&](uint64_t cursor) { return set->Scan(cursor, offer); });
  return Ok();
}

constexpr KeySpec kSortedSetRead = KeyAt(1, key::kRO | key::kAccess);

// clang-format off
constexpr CommandSpec kSortedSetCommands[] = {
    {"zadd", -4, kWrite | kDenyOom | kFast, acl::kSortedSet, {KeyAt(1, key::kRW | key::kUpdate)},
     ZAdd<false>, "Adds members to a sorted set, or changes their scores."},
    {"zcard", 2, kReadOnly | kFast, acl::kSortedSet, {KeyAt(1, key::kRO)}, ZCard,
     "Counts a sorted set's members."},
    {"zincrby", 4, kWrite | kDenyOom | kFast, acl::kSortedSet,
     {KeyAt(1, key::kRW | key::kAccess | key::kUpdate)}, ZAdd<true>,
     "Adds an amount to a member's score."},
    {"zmscore", -3, kReadOnly | kFast, acl::kSortedSet, {kSortedSetRead}, ZScore<true>,
     "Reads several members' scores."},
    {"zrandmember", -2, kReadOnly, acl::kSortedSet, {kSortedSetRead}, ZRandMember,
     "Picks members of a sorted set at random.", "nondeterministic_output"},
    {"zrank", -3, kReadOnly | kFast, acl::kSortedSet, {kSortedSetRead}, ZRank<false>,
     "Gives a member's place, counted from the lowest score."},
    {"zrem", -3, kWrite | kFast, acl::kSortedSet, {KeyAt(1, key::kRW | key::kDelete)}, ZRem,
     "Removes members from a sorted set."},
    {"zrevrank", -3, kReadOnly | kFast, acl::kSortedSet, {kSortedSetRead}, ZRank<true>,
     "Gives a member's place, counted from the highest score."},
    {"zscan", -3, kReadOnly, acl::kSortedSet, {kSortedSetRead}, ZScan,
     "Walks through a sorted set a few members at a time.", "nondeterministic_output"},
    {"zscore", 3, kReadOnly | kFast, acl::kSortedSet, {kSortedSetRead}, ZScore<false>,
     "Reads a member's score."},
};
// clang-format on

}  // namespace

CommandFamily SortedSetCommands() { return {"sorted-set", kSortedSetCommands}; }

}  // namespace redoubt
