#include "node/commands/sorted_set_support.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "node/commands/collections.h"

namespace redoubt {
namespace {

// The score that a member is to have, or nothing if the flags rule the change out.
std::optional<double> NewScore(const AddOptions& options, std::optional<double> current,
                               double given) {
  if (!current) return options.only_existing ? std::nullopt : std::optional(given);
  const double score = options.increment ? *current + given : given;
  const bool refused = options.only_new || (options.only_greater && score <= *current) ||
                       (options.only_less && score >= *current);
  return refused ? std::nullopt : std::optional(score);
}

}  // namespace

bool AddOptions::ReadCommonFlag(ArgParser& args) {
  if (args.Keyword("nx")) {
    only_new = true;
  } else if (args.Keyword("xx")) {
    only_existing = true;
  } else if (args.Keyword("ch")) {
    count_changed = true;
  } else {
    return false;
  }
  return true;
}

Status AddMembers(CommandContext& ctx, std::string_view key, const AddOptions& options,
                  std::span<const ScoredMember> members) {
  REDOUBT_TRY_ASSIGN(SortedSetValue * set, ctx.db().ForWrite<SortedSetValue>(key));
  if (set == nullptr && options.only_existing) {
    options.increment ? ctx.reply().Null() : ctx.reply().Integer(0);
    return Ok();
  }
  if (set == nullptr) set = &ctx.db().Add<SortedSetValue>(key);
  set->Reserve(members.size(), ctx.limits());

  int64_t added = 0;
  int64_t moved = 0;
  std::optional<double> score;
  for (const ScoredMember& given : members) {
    set->Update(given.member, ctx.limits(), [&](std::optional<double> current) {
      score = NewScore(options, current, given.score);
      if (!score || std::isnan(*score) || score == current) return std::optional<double>();
      ++(current ? moved : added);
      return score;
    });
  }
  if (score && std::isnan(*score)) return Error("ERR resulting score is not a number (NaN)");

  ElementsChanged(ctx, key, Event::kSortedSet, options.increment ? "zincr" : "zadd", added + moved);
  if (options.increment) {
    score ? ctx.reply().Double(*score) : ctx.reply().Null();
  } else {
    ctx.reply().Integer(options.count_changed ? added + moved : added);
  }
  return Ok();
}

SortedSetValue MakeSortedSet(std::span<const ScoredMember> members, const EncodingLimits& limits) {
  SortedSetValue set;
  size_t longest = 0;
  for (const ScoredMember& scored : members) longest = std::max(longest, scored.member.size());
  set.Reserve(members.size(), limits, longest);
  for (const auto& [score, member] : members) set.Set(member, score, limits);
  return set;
}

}  // namespace redoubt
