// Ranges of a sorted set by rank, score or name: reading, counting, storing and removing them.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <string>
#include <vector>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/sorted_set_support.h"

namespace redoubt {
namespace {

enum class By { kRank, kScore, kName };

std::optional<ScoreBound> ParseScoreBound(std::string_view text) {
  const bool exclusive = text.starts_with('(');
  text.remove_prefix(exclusive ? 1 : 0);
  if (const std::optional<double> score = ParseDouble(text)) return ScoreBound{*score, exclusive};
  // Unlike a score, a bound may be empty, start with a space or be out of a double's range.
  const std::string terminated(text);
  char* end = nullptr;
  const double score = std::strtod(terminated.c_str(), &end);
  if (*end != '\0' || std::isnan(score)) return std::nullopt;
  return ScoreBound{score, exclusive};
}

std::optional<LexBound> ParseLexBound(std::string_view text) {
  if (text == "-") return LexBound{LexBound::Kind::kBelowAll};
  if (text == "+") return LexBound{LexBound::Kind::kAboveAll};
  if (text.starts_with('[')) return LexBound{LexBound::Kind::kInclusive, text.substr(1)};
  if (text.starts_with('(')) return LexBound{LexBound::Kind::kExclusive, text.substr(1)};
  return std::nullopt;
}

// A range as a command gives it. It is parsed before the key is looked up, and resolved after.
class Range {
 public:
  // A descending range counts ranks from the top, and names its higher score or name first.
  Range(By by, bool descending) : by_(by), descending_(descending) {}

  Status Parse(Args edges) {
    switch (by_) {
      case By::kRank:
        return ParseBoth(edges, false, ParseInteger, indexes_, errors::kNotInteger);
      case By::kScore:
        return ParseBoth(edges, descending_, ParseScoreBound, scores_,
                         {"ERR min or max is not a float"});
      case By::kName:
        break;
    }
    return ParseBoth(edges, descending_, ParseLexBound, names_,
                     {"ERR min or max not valid string range item"});
  }

  RankRange In(const SortedSetValue* set) const {
    if (set == nullptr) return {};
    if (by_ == By::kScore) return set->RanksBetween(scores_[0], scores_[1]);
    if (by_ == By::kName) return set->RanksBetween(names_[0], names_[1]);
    const auto [first, count] = ResolveIndexes(indexes_[0], indexes_[1], set->size());
    return {descending_ ? set->size() - first - count : first, count};
  }

 private:
  template <typename T>
  static Status ParseBoth(Args edges, bool swapped, std::optional<T> (*parse)(std::string_view),
                          std::array<T, 2>& bounds, ErrorText error) {
    const std::optional<T> low = parse(edges[swapped ? 1 : 0]);
    const std::optional<T> high = parse(edges[swapped ? 0 : 1]);
    if (!low || !high) return error;
    bounds = {*low, *high};
    return Ok();
  }

  By by_;
  bool descending_;
  std::array<int64_t, 2> indexes_{};
  std::array<ScoreBound, 2> scores_{};
  std::array<LexBound, 2> names_{};
};

// What ZRANGE takes as options, the older commands have in their names.
struct RangeOptions {
  std::optional<By> by;
  std::optional<bool> descending;
  bool with_scores = false;
  int64_t offset = 0;
  int64_t limit = -1;  // None, if negative.

  Status Read(ArgParser& args, bool storing) {
    while (!args.AtEnd()) {
      if (!storing && args.Keyword("withscores")) {
        with_scores = true;
      } else if (args.remaining() >= 3 && args.Keyword("limit")) {
        offset = args.Integer();
        limit = args.Integer();
      } else if (!descending && args.Keyword("rev")) {
        descending = true;
      } else if (!by && args.Keyword("byscore")) {
        by = By::kScore;
      } else if (!by && args.Keyword("bylex")) {
        by = By::kName;
      } else {
        break;
      }
    }
    REDOUBT_TRY(args.Finish());
    by = by.value_or(By::kRank);
    descending = descending.value_or(false);
    if (by == By::kRank && limit != -1) {
      return Error(
          "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX");
    }
    if (by == By::kName && with_scores) {
      return Error("ERR syntax error, WITHSCORES not supported in combination with BYLEX");
    }
    return Ok();
  }

  RankRange Limit(RankRange ranks) const {
    if (by == By::kRank) return ranks;
    // The casts make negative numbers huge, so such an offset skips everything and such a limit is
    // no limit.
    const size_t skipped = std::min(static_cast<size_t>(offset), ranks.count);
    const size_t count = std::min(static_cast<size_t>(limit), ranks.count - skipped);
    return {ranks.first + (*descending ? ranks.count - skipped - count : skipped), count};
  }
};

struct Selected {
  const SortedSetValue* set;  // Null if the key is missing; `ranks` is then empty.
  RankRange ranks;
};

Result<Selected> Select(CommandContext& ctx, ArgParser& args, RangeOptions& options, bool storing) {
  const std::string_view key = args.String();
  const Args edges = args.Take(2);
  REDOUBT_TRY(options.Read(args, storing));
  Range range(*options.by, *options.descending);
  REDOUBT_TRY(range.Parse(edges));
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(key));
  return Selected{set, options.Limit(range.In(set))};
}

Status ReplyMembersInRange(CommandContext& ctx, ArgParser& args, RangeOptions options) {
  REDOUBT_TRY_ASSIGN(const Selected selected, Select(ctx, args, options, false));
  const MemberList list(ctx.reply(), selected.ranks.count, options.with_scores);
  if (selected.set != nullptr) selected.set->Visit(selected.ranks, *options.descending, list);
  return Ok();
}

Status ZRange(CommandContext& ctx, ArgParser& args) { return ReplyMembersInRange(ctx, args, {}); }

template <By kBy, bool kDescending>
Status ZRangeBy(CommandContext& ctx, ArgParser& args) {
  return ReplyMembersInRange(ctx, args, {kBy, kDescending});
}

// Among unequal scores a range of names is not defined, and a replica might find another one. So
// such a change goes out with the ranks that it came to here.
void ReplicateByRank(CommandContext& ctx, std::initializer_list<std::string_view> head,
                     RankRange ranks) {
  NumberBuffer start;
  NumberBuffer stop;
  const auto first = static_cast<int64_t>(ranks.first);
  std::vector<std::string_view> command(head);
  command.push_back(FormatInteger(first, start));
  command.push_back(FormatInteger(first + static_cast<int64_t>(ranks.count) - 1, stop));
  ctx.ReplicateAs(command);
}

Status ZRangeStore(CommandContext& ctx, ArgParser& args) {
  const std::string_view destination = args.String();
  const std::string_view source = args.Peek();
  RangeOptions options;
  REDOUBT_TRY_ASSIGN(const Selected selected, Select(ctx, args, options, true));
  SortedSetValue result;
  if (selected.set != nullptr) {
    result.Reserve(selected.ranks.count, ctx.limits());
    selected.set->Visit(selected.ranks, false, [&](std::string_view member, double score) {
      result.Set(member, score, ctx.limits());
    });
  }
  StoreResult(ctx, destination, std::move(result), Event::kSortedSet, "zrangestore");
  if (options.by != By::kName || !ctx.replicates_verbatim()) return Ok();
  if (selected.ranks.count == 0) {
    ctx.ReplicateAs({"DEL", destination});
  } else {
    ReplicateByRank(ctx, {"ZRANGESTORE", destination, source}, selected.ranks);
  }
  return Ok();
}

template <By kBy>
Status ZCount(CommandContext& ctx, ArgParser& args) {
  RangeOptions options{kBy, false};
  REDOUBT_TRY_ASSIGN(const Selected selected, Select(ctx, args, options, false));
  ctx.reply().Integer(static_cast<int64_t>(selected.ranks.count));
  return Ok();
}

template <By kBy>
Status ZRemRange(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  Range range(kBy, false);
  REDOUBT_TRY(range.Parse(args.Rest()));
  REDOUBT_TRY_ASSIGN(SortedSetValue* const set, ctx.db().ForWrite<SortedSetValue>(key));
  const RankRange ranks = range.In(set);
  if (ranks.count > 0) {
    set->Erase(ranks);
    ElementsRemoved(ctx, key, *set, Event::kSortedSet, ctx.name(), ranks.count);
    if (kBy == By::kName) ReplicateByRank(ctx, {"ZREMRANGEBYRANK", key}, ranks);
  }
  ctx.reply().Integer(static_cast<int64_t>(ranks.count));
  return Ok();
}

constexpr KeySpec kRangeRead = KeyAt(1, key::kRO | key::kAccess);
constexpr KeySpec kShrink = KeyAt(1, key::kRW | key::kDelete);

// clang-format off
constexpr CommandSpec kSortedSetRangeCommands[] = {
    {"zcount", 4, kReadOnly | kFast, acl::kSortedSet, {kRangeRead}, ZCount<By::kScore>,
     "Counts the members between two scores."},
    {"zlexcount", 4, kReadOnly | kFast, acl::kSortedSet, {kRangeRead}, ZCount<By::kName>,
     "Counts the members between two names."},
    {"zrange", -4, kReadOnly, acl::kSortedSet, {kRangeRead}, ZRange,
     "Reads a range of members by rank, score or name."},
    {"zrangebylex", -4, kReadOnly, acl::kSortedSet, {kRangeRead}, ZRangeBy<By::kName, false>,
     "Reads the members between two names."},
    {"zrangebyscore", -4, kReadOnly, acl::kSortedSet, {kRangeRead}, ZRangeBy<By::kScore, false>,
     "Reads the members between two scores."},
    {"zrangestore", -5, kWrite | kDenyOom, acl::kSortedSet,
     {KeyAt(1, key::kOW | key::kUpdate), KeyAt(2, key::kRO | key::kAccess)}, ZRangeStore,
     "Stores a range of members under another key."},
    {"zremrangebylex", 4, kWrite, acl::kSortedSet, {kShrink}, ZRemRange<By::kName>,
     "Removes the members between two names."},
    {"zremrangebyrank", 4, kWrite, acl::kSortedSet, {kShrink}, ZRemRange<By::kRank>,
     "Removes the members between two ranks."},
    {"zremrangebyscore", 4, kWrite, acl::kSortedSet, {kShrink}, ZRemRange<By::kScore>,
     "Removes the members between two scores."},
    {"zrevrange", -4, kReadOnly, acl::kSortedSet, {kRangeRead}, ZRangeBy<By::kRank, true>,
     "Reads the members between two ranks, highest first."},
    {"zrevrangebylex", -4, kReadOnly, acl::kSortedSet, {kRangeRead}, ZRangeBy<By::kName, true>,
     "Reads the members between two names, highest first."},
    {"zrevrangebyscore", -4, kReadOnly, acl::kSortedSet, {kRangeRead}, ZRangeBy<By::kScore, true>,
     "Reads the members between two scores, highest first."},
};
// clang-format on

}  // namespace

CommandFamily SortedSetRangeCommands() { return {"sorted-set", kSortedSetRangeCommands}; }

}  // namespace redoubt
