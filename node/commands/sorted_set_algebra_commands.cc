// Union, intersection and difference of sorted sets. A plain set counts as one with all scores 1.
#include <algorithm>
#include <cmath>
#include <deque>
#include <string>
#include <vector>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/sorted_set_support.h"
#include "node/keyspace/set_value.h"
#include "node/structures/dict.h"

namespace redoubt {
namespace {

enum class Operation { kUnion, kIntersection, kDifference };
enum class Output { kReply, kStore, kCount };
enum class Aggregate { kSum, kMin, kMax };

// Either kind of set, or a missing key.
class Input {
 public:
  using Visitor = FunctionRef<bool(std::string_view member, double score)>;

  static Result<Input> Of(const Entry* entry) {
    Input input;
    if (entry == nullptr) return input;
    if (entry->type() == ValueType::kSet) {
      input.plain_ = &entry->value<SetValue>();
    } else if (entry->type() == ValueType::kSortedSet) {
      input.sorted_ = &entry->value<SortedSetValue>();
    } else {
      return kWrongType;
    }
    return input;
  }

  size_t size() const {
    if (sorted_ != nullptr) return sorted_->size();
    return plain_ != nullptr ? plain_->size() : 0;
  }

  std::optional<double> Score(std::string_view member) const {
    if (sorted_ != nullptr) return sorted_->Score(member);
    return plain_ != nullptr && plain_->Contains(member) ? std::optional(1.0) : std::nullopt;
  }

  // Stops when `visit` returns false.
  void ForEachWhile(Visitor visit) const {
    if (plain_ != nullptr)
      plain_->ForEachWhile([visit](std::string_view m) { return visit(m, 1); });
    if (sorted_ != nullptr) sorted_->VisitWhile({0, size()}, visit);
  }

  double weight = 1;

 private:
  const SortedSetValue* sorted_ = nullptr;
  const SetValue* plain_ = nullptr;
};

struct Request {
  std::vector<Input> inputs;
  Aggregate aggregate = Aggregate::kSum;
  bool with_scores = false;
  int64_t limit = 0;  // None, if 0.
};

struct ResultMember {
  std::string member;
  double score;

  std::string_view key() const { return member; }
};
// A deque never moves its items as it grows, so a Dict can point at them.
using Members = std::deque<ResultMember>;

Aggregate ReadAggregate(ArgParser& args) {
  if (args.Keyword("min")) return Aggregate::kMin;
  if (args.Keyword("max")) return Aggregate::kMax;
  if (!args.Keyword("sum")) args.Fail(errors::kSyntax);
  return Aggregate::kSum;
}

Result<Request> ParseRequest(CommandContext& ctx, ArgParser& args, Operation operation,
                             Output output) {
  const int64_t count = args.Integer();
  REDOUBT_TRY(args.Check());
  if (count < 1) return Error("ERR at least 1 input key is needed for '{}' command", ctx.name());
  Request request;
  for (const std::string_view key : args.Take(static_cast<size_t>(count))) {
    REDOUBT_TRY_ASSIGN(const Input input, Input::Of(ctx.db().Read(key)));
    request.inputs.push_back(input);
  }

  const bool weighs = operation != Operation::kDifference && output != Output::kCount;
  while (!args.AtEnd()) {
    if (weighs && args.remaining() > request.inputs.size() && args.Keyword("weights")) {
      for (Input& input : request.inputs)
        input.weight = args.Double({"ERR weight value is not a float"});
    } else if (weighs && args.Keyword("aggregate")) {
      request.aggregate = ReadAggregate(args);
    } else if (output == Output::kReply && args.Keyword("withscores")) {
      request.with_scores = true;
    } else if (output == Output::kCount && args.Keyword("limit")) {
      request.limit = args.NonNegative({"ERR LIMIT can't be negative"});
    } else {
      break;
    }
  }
  REDOUBT_TRY(args.Finish());

  // Smallest first suits an intersection. It is also the order in which Redis adds scores up,
  // which decides how a sum rounds.
  if (operation != Operation::kDifference) {
    std::stable_sort(request.inputs.begin(), request.inputs.end(),
                     [](const Input& a, const Input& b) { return a.size() < b.size(); });
  }
  return request;
}

double ZeroIfNan(double score) { return std::isnan(score) ? 0 : score; }

double CombineScored(Aggregate aggregate, double so_far, double score) {
  if (aggregate == Aggregate::kSum) return ZeroIfNan(so_far + score);
  return aggregate == Aggregate::kMin ? std::min(so_far, score) : std::max(so_far, score);
}

// Leaves the members in `index` as well.
Members UniteScored(std::span<const Input> inputs, Aggregate aggregate, Dict<ResultMember>& index) {
  Members members;
  for (const Input& input : inputs) {
    input.ForEachWhile([&](std::string_view member, double score) {
      const double weighted = ZeroIfNan(score * input.weight);
      const uint64_t hash = HashKey(member);
      if (ResultMember* const known = index.Find(member, hash)) {
        known->score = CombineScored(aggregate, known->score, weighted);
      } else {
        index.Insert(&members.emplace_back(std::string(member), weighted), hash);
      }
      return true;
    });
  }
  return members;
}

Members UniteScored(const Request& request) {
  Dict<ResultMember> index;
  index.Reserve(request.inputs.back().size());
  return UniteScored(request.inputs, request.aggregate, index);
}

void VisitIntersection(const Request& request, Input::Visitor visit) {
  const Input& smallest = request.inputs.front();
  smallest.ForEachWhile([&](std::string_view member, double score) {
    double combined = ZeroIfNan(score * smallest.weight);
    for (const Input& other : std::span(request.inputs).subspan(1)) {
      const std::optional<double> other_score = other.Score(member);
      if (!other_score) return true;
      combined = CombineScored(request.aggregate, combined, *other_score * other.weight);
    }
    return visit(member, combined);
  });
}

Members IntersectScored(const Request& request) {
  Members members;
  VisitIntersection(request, [&members](std::string_view member, double score) {
    members.emplace_back(std::string(member), score);
    return true;
  });
  return members;
}

// Inputs smaller than the first are pooled, so that many of them cost one lookup for each member.
Members SubtractScored(const Request& request) {
  const Input& first = request.inputs.front();
  const auto others = std::span(request.inputs).subspan(1);
  std::vector<Input> small_ones;
  std::vector<Input> large_ones;
  for (const Input& other : others) {
    (other.size() < first.size() ? small_ones : large_ones).push_back(other);
  }
  Dict<ResultMember> index;
  const Members pool = UniteScored(small_ones, Aggregate::kMin, index);

  Members members;
  first.ForEachWhile([&](std::string_view member, double score) {
    const auto has_it = [member](const Input& other) { return other.Score(member).has_value(); };
    if (index.Find(member) == nullptr &&
        std::none_of(large_ones.begin(), large_ones.end(), has_it)) {
      members.emplace_back(std::string(member), score);
    }
    return true;
  });
  return members;
}

std::vector<ScoredMember> InOrder(const Members& members) {
  std::vector<ScoredMember> ordered;
  ordered.reserve(members.size());
  for (const auto& [member, score] : members) ordered.push_back({score, member});
  std::sort(ordered.begin(), ordered.end());
  return ordered;
}

Status Compute(CommandContext& ctx, ArgParser& args, Operation operation, Output output) {
  const std::string_view destination = output == Output::kStore ? args.String() : "";
  REDOUBT_TRY_ASSIGN(const Request request, ParseRequest(ctx, args, operation, output));
  const Members members = operation == Operation::kUnion          ? UniteScored(request)
                          : operation == Operation::kIntersection ? IntersectScored(request)
                                                                  : SubtractScored(request);
  const std::vector<ScoredMember> ordered = InOrder(members);
  if (output == Output::kStore) {
    StoreResult(ctx, destination, MakeSortedSet(ordered, ctx.limits()), Event::kSortedSet,
                ctx.name());
    return Ok();
  }
  const MemberList list(ctx.reply(), ordered.size(), request.with_scores);
  for (const auto& [score, member] : ordered) list(member, score);
  return Ok();
}

template <Operation kOperation, Output kOutput>
Status Algebra(CommandContext& ctx, ArgParser& args) {
  return Compute(ctx, args, kOperation, kOutput);
}

Status ZInterCard(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Request request,
                     ParseRequest(ctx, args, Operation::kIntersection, Output::kCount));
  int64_t count = 0;
  VisitIntersection(request, [&](std::string_view, double) { return ++count != request.limit; });
  ctx.reply().Integer(count);
  return Ok();
}

constexpr std::array<KeySpec, 3> kScoredReads = {CountedKeysAt(1, key::kRO | key::kAccess)};
constexpr std::array<KeySpec, 3> kStores = {KeyAt(1, key::kOW | key::kUpdate),
                                            CountedKeysAt(2, key::kRO | key::kAccess)};

// clang-format off
constexpr CommandSpec kSortedSetAlgebraCommands[] = {
    {"zdiff", -3, kReadOnly, acl::kSortedSet, kScoredReads,
     Algebra<Operation::kDifference, Output::kReply>,
     "Gives the members of one sorted set that are in none of the others."},
    {"zdiffstore", -4, kWrite | kDenyOom, acl::kSortedSet, kStores,
     Algebra<Operation::kDifference, Output::kStore>,
     "Stores the members of one sorted set that are in none of the others."},
    {"zinter", -3, kReadOnly, acl::kSortedSet, kScoredReads,
     Algebra<Operation::kIntersection, Output::kReply>,
     "Gives the members that several sorted sets share."},
    {"zintercard", -3, kReadOnly, acl::kSortedSet, kScoredReads, ZInterCard,
     "Counts the members that several sorted sets share."},
    {"zinterstore", -4, kWrite | kDenyOom, acl::kSortedSet, kStores,
     Algebra<Operation::kIntersection, Output::kStore>,
     "Stores the members that several sorted sets share."},
    {"zunion", -3, kReadOnly, acl::kSortedSet, kScoredReads,
     Algebra<Operation::kUnion, Output::kReply>,
     "Gives all the members of several sorted sets."},
    {"zunionstore", -4, kWrite | kDenyOom, acl::kSortedSet, kStores,
     Algebra<Operation::kUnion, Output::kStore>,
     "Stores all the members of several sorted sets."},
};
// clang-format on

}  // namespace

CommandFamily SortedSetAlgebraCommands() { return {"sorted-set", kSortedSetAlgebraCommands}; }

}  // namespace redoubt
