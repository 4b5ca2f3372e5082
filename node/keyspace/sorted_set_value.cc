#include "node/keyspace/sorted_set_value.h"

#include <algorithm>
#include <utility>

#include "common/memory.h"
#include "common/numbers.h"
#include "node/structures/dict.h"
#include "node/structures/skiplist.h"

namespace redoubt {
namespace {

using Position = Listpack::Position;

std::optional<double> ToScore(Element element) {
  if (element.is_integer()) return static_cast<double>(element.integer());
  return ParseDouble(element.string());
}

double ScoreAfter(const Listpack& pairs, Position member) {
  return *ToScore(pairs.Get(pairs.Next(member)));
}

Position NextPair(const Listpack& pairs, Position at) { return pairs.Next(pairs.Next(at)); }

Position FindScoredMember(const Listpack& pairs, std::string_view member) {
  return pairs.Find(member, pairs.begin(), 2);
}

struct Prefix {
  size_t pairs;
  Position end;
};

// The leading pairs for whose position `holds`.
template <typename Predicate>
Prefix PrefixWhile(const Listpack& pairs, Predicate holds) {
  Prefix prefix{0, pairs.begin()};
  while (prefix.end != pairs.end() && holds(prefix.end)) {
    prefix = {prefix.pairs + 1, NextPair(pairs, prefix.end)};
  }
  return prefix;
}

bool MemberSuitsListpack(size_t members, size_t longest_member, const EncodingLimits& limits) {
  return std::cmp_less_equal(members, limits.zset_max_listpack_entries) &&
         std::cmp_less_equal(longest_member, limits.zset_max_listpack_value);
}

RankRange Between(size_t first, size_t end) { return {first, end > first ? end - first : 0}; }

}  // namespace

struct SortedSetValue::Large {
  Skiplist order;
  Dict<Skiplist::Node> index;

  const Skiplist::Node* Add(std::string_view member, double score) {
    Skiplist::Node* const node = order.Insert(score, member);
    index.Insert(node);
    return node;
  }
};

SortedSetValue::SortedSetValue() = default;
SortedSetValue::SortedSetValue(SortedSetValue&& other) noexcept = default;
SortedSetValue::~SortedSetValue() = default;

Result<SortedSetValue> SortedSetValue::FromListpack(Listpack listpack,
                                                    const EncodingLimits& limits) {
  if (listpack.size() % 2 != 0) return Error("a sorted set has a member without a score");
  auto large = std::make_unique<Large>();
  const Skiplist::Node* previous = nullptr;
  bool in_order = true;
  NumberBuffer buffer;
  for (Position at = listpack.begin(); at != listpack.end();) {
    const std::string_view member = listpack.Read(at).Text(buffer);
    const std::optional<double> score = ToScore(listpack.Read(at));
    if (!score) return Error("a sorted set has a score that is not a number");
    if (large->index.Find(member) != nullptr) return Error("a sorted set has a member twice");
    if (previous != nullptr) {
      in_order &= std::pair(previous->score(), previous->member()) < std::pair(*score, member);
    }
    previous = large->Add(member, *score);
  }

  SortedSetValue set;
  if (in_order && MemberSuitsListpack(large->order.size(), 0, limits)) {
    set.small_ = std::move(listpack);
  } else {
    set.large_ = std::move(large);
  }
  return set;
}

size_t SortedSetValue::size() const { return large_ ? large_->order.size() : small_.size() / 2; }

size_t SortedSetValue::MemoryUsage(size_t samples) const {
  if (!large_) return small_.AllocatedBytes();
  return AllocatedSize(large_.get()) + large_->order.MemoryUsage(samples) +
         large_->index.MemoryUsage();
}

SortedSetValue SortedSetValue::Clone() const {
  SortedSetValue copy;
  copy.small_ = small_.Clone();
  if (large_) copy.large_ = CopyToLarge();
  return copy;
}

uint64_t SortedSetValue::Defragment(uint64_t cursor) {
  small_.Defragment();
  if (!large_) return 0;
  return large_->order.Defragment(cursor, [this](const Skiplist::Node* old, Skiplist::Node* node) {
    large_->index.Replace(old, node, HashKey(node->member()));
  });
}

const HashTable* SortedSetValue::table() const { return large_ ? &large_->index.table() : nullptr; }

const Skiplist* SortedSetValue::skiplist() const { return large_ ? &large_->order : nullptr; }

std::optional<double> SortedSetValue::Score(std::string_view member) const {
  if (large_) {
    const Skiplist::Node* const node = large_->index.Find(member);
    return node != nullptr ? std::optional(node->score()) : std::nullopt;
  }
  const Position at = FindScoredMember(small_, member);
  return at != small_.end() ? std::optional(ScoreAfter(small_, at)) : std::nullopt;
}

std::optional<SortedSetValue::Ranked> SortedSetValue::Rank(std::string_view member) const {
  if (large_) {
    const Skiplist::Node* const node = large_->index.Find(member);
    if (node == nullptr) return std::nullopt;
    return Ranked{large_->order.Rank(*node), node->score()};
  }
  const Element wanted(member);
  const Prefix others = PrefixWhile(small_, [&](Position at) { return small_.Get(at) != wanted; });
  if (others.end == small_.end()) return std::nullopt;
  return Ranked{others.pairs, ScoreAfter(small_, others.end)};
}

size_t SortedSetValue::CountBelow(double score, bool or_equal) const {
  if (large_) return large_->order.CountBelow(score, or_equal);
  const auto is_below = [&](Position at) {
    const double other = ScoreAfter(small_, at);
    return or_equal ? other <= score : other < score;
  };
  return PrefixWhile(small_, is_below).pairs;
}

size_t SortedSetValue::CountBelow(LexBound bound, bool or_equal) const {
  if (bound.kind == LexBound::Kind::kBelowAll) return 0;
  if (bound.kind == LexBound::Kind::kAboveAll) return size();
  const auto is_below = [&](std::string_view member) {
    return or_equal ? member <= bound.member : member < bound.member;
  };
  if (large_) {
    return large_->order.CountWhile([&](const Skiplist::Node& n) { return is_below(n.member()); });
  }
  NumberBuffer buffer;
  const auto is_below_at = [&](Position at) { return is_below(small_.Get(at).Text(buffer)); };
  return PrefixWhile(small_, is_below_at).pairs;
}

RankRange SortedSetValue::RanksBetween(ScoreBound min, ScoreBound max) const {
  return Between(CountBelow(min.score, min.exclusive), CountBelow(max.score, !max.exclusive));
}

RankRange SortedSetValue::RanksBetween(LexBound min, LexBound max) const {
  return Between(CountBelow(min, min.kind == LexBound::Kind::kExclusive),
                 CountBelow(max, max.kind == LexBound::Kind::kInclusive));
}

void SortedSetValue::Visit(RankRange ranks, bool descending, Visitor visit) const {
  if (ranks.count == 0) return;
  if (large_) {
    large_->order.Visit(ranks.first, ranks.count, descending, [visit](const Skiplist::Node& node) {
      visit(node.member(), node.score());
    });
    return;
  }
  const size_t start = descending ? ranks.first + ranks.count - 1 : ranks.first;
  Position at = small_.Seek(static_cast<int64_t>(2 * start));
  NumberBuffer buffer;
  for (size_t left = ranks.count;;) {
    visit(small_.Get(at).Text(buffer), ScoreAfter(small_, at));
    if (--left == 0) return;
    at = descending ? small_.Previous(small_.Previous(at)) : NextPair(small_, at);
  }
}

bool SortedSetValue::VisitWhile(RankRange ranks,
                                FunctionRef<bool(std::string_view, double)> visit) const {
  // In batches, so that the plain visit need not ask after every member.
  constexpr size_t kBatch = 256;
  bool more = true;
  for (size_t done = 0; more && done < ranks.count; done += kBatch) {
    Visit({ranks.first + done, std::min(kBatch, ranks.count - done)}, false,
          [&](std::string_view member, double score) { more = more && visit(member, score); });
  }
  return more;
}

uint64_t SortedSetValue::Scan(uint64_t cursor, Visitor visit) const {
  if (!large_) {
    ForEach(visit);
    return 0;
  }
  return large_->index.Scan(
      cursor, [visit](const Skiplist::Node* node) { visit(node->member(), node->score()); });
}

void SortedSetValue::Update(std::string_view member, const EncodingLimits& limits,
                            Rescore rescore) {
  if (!large_) return UpdateSmall(member, limits, rescore);
  const uint64_t hash = HashKey(member);
  if (Skiplist::Node* const node = large_->index.Find(member, hash)) {
    const std::optional<double> score = rescore(node->score());
    if (score && *score != node->score()) large_->order.SetScore(node, *score);
  } else if (const std::optional<double> score = rescore(std::nullopt)) {
    large_->index.Insert(large_->order.Insert(*score, member), hash);
  }
}

void SortedSetValue::UpdateSmall(std::string_view member, const EncodingLimits& limits,
                                 Rescore rescore) {
  if (const Position at = FindScoredMember(small_, member); at != small_.end()) {
    const double current = ScoreAfter(small_, at);
    const std::optional<double> score = rescore(current);
    if (!score || *score == current) return;
    small_.Erase(at, 2);
    return InsertSmall(member, *score);
  }
  const std::optional<double> score = rescore(std::nullopt);
  if (!score) return;
  if (MemberSuitsListpack(size() + 1, member.size(), limits) && small_.HasRoomFor(member.size())) {
    return InsertSmall(member, *score);
  }
  ConvertToSkiplist();
  large_->Add(member, *score);
}

void SortedSetValue::InsertSmall(std::string_view member, double score) {
  NumberBuffer buffer;
  const auto is_before = [&](Position at) {
    const double other = ScoreAfter(small_, at);
    return other != score ? other < score : small_.Get(at).Text(buffer) < member;
  };
  const Position at = PrefixWhile(small_, is_before).end;
  // Whole scores are stored as integers, so here, as in Redis, a zero loses its sign.
  small_.Splice(at, 0, {member, FormatDouble(score == 0 ? 0 : score, buffer)});
}

bool SortedSetValue::Set(std::string_view member, double score, const EncodingLimits& limits) {
  bool added = false;
  Update(member, limits, [&](std::optional<double> current) {
    added = !current;
    return std::optional(score);
  });
  return added;
}

bool SortedSetValue::Erase(std::string_view member) {
  if (large_) {
    Skiplist::Node* const node = large_->index.Erase(member);
    if (node != nullptr) large_->order.Erase(node);
    return node != nullptr;
  }
  const Position at = FindScoredMember(small_, member);
  if (at == small_.end()) return false;
  small_.Erase(at, 2);
  return true;
}

void SortedSetValue::Erase(RankRange ranks) {
  if (ranks.count == 0) return;
  if (!large_)
    return small_.Erase(small_.Seek(static_cast<int64_t>(2 * ranks.first)), 2 * ranks.count);
  large_->order.EraseRanks(ranks.first, ranks.count, [this](const Skiplist::Node& node) {
    large_->index.Erase(node.member());
  });
}

void SortedSetValue::Reserve(size_t members, const EncodingLimits& limits, size_t longest_member) {
  if (large_ || MemberSuitsListpack(members, longest_member, limits)) return;
  ConvertToSkiplist();
  large_->index.Reserve(members);
}

std::unique_ptr<SortedSetValue::Large> SortedSetValue::CopyToLarge() const {
  auto large = std::make_unique<Large>();
  large->index.Reserve(size());
  ForEach([&](std::string_view member, double score) { large->Add(member, score); });
  return large;
}

void SortedSetValue::ConvertToSkiplist() {
  large_ = CopyToLarge();
  small_.Clear();
}

}  // namespace redoubt
