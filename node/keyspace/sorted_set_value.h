// A sorted set: a listpack of member, score, member, score... while it is small, and then a
// skiplist for order with a dict from member to the skiplist's node.
//
// Every range is first turned into ranks, so reading, counting and erasing each have one form.
//
// Invariants: members are unique and ordered by score, then by bytes. No score is NaN.
// Thread: one at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "common/function_ref.h"
#include "common/result.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/value.h"
#include "node/structures/listpack.h"

namespace redoubt {

class HashTable;
class Skiplist;

// The ranks [first, first + count), counted from the lowest score.
struct RankRange {
  size_t first = 0;
  size_t count = 0;
};

struct ScoreBound {
  double score = 0;
  bool exclusive = false;
};

struct LexBound {
  enum class Kind : uint8_t { kBelowAll, kInclusive, kExclusive, kAboveAll };
  Kind kind = Kind::kBelowAll;
  std::string_view member;
};

class SortedSetValue {
 public:
  static constexpr ValueType kType = ValueType::kSortedSet;

  // `member` lasts only for the call, which must not change the set.
  using Visitor = FunctionRef<void(std::string_view member, double score)>;
  // From a member's score, if it has one, to its new score, or to nothing for no change.
  using Rescore = FunctionRef<std::optional<double>(std::optional<double> current)>;

  struct Ranked {
    size_t rank;
    double score;
  };

  SortedSetValue();
  SortedSetValue(SortedSetValue&& other) noexcept;
  ~SortedSetValue();
  // Checks a listpack from outside for pairs, scores and duplicates. It is kept as it is if it is
  // in order and has few enough members for `limits`.
  static Result<SortedSetValue> FromListpack(Listpack listpack, const EncodingLimits& limits);

  std::string_view encoding() const { return large_ ? "skiplist" : "listpack"; }
  size_t size() const;
  size_t AllocationCount() const { return large_ ? size() : 1; }
  size_t MemoryUsage(size_t samples) const;
  SortedSetValue Clone() const;
  uint64_t Defragment(uint64_t cursor);

  // Null once the set is a skiplist.
  const Listpack* listpack() const { return large_ ? nullptr : &small_; }
  // For statistics and prefetching. Both are null while the set is a listpack.
  const HashTable* table() const;
  const Skiplist* skiplist() const;

  std::optional<double> Score(std::string_view member) const;
  std::optional<Ranked> Rank(std::string_view member) const;
  RankRange RanksBetween(ScoreBound min, ScoreBound max) const;
  // Meaningful only if all scores are equal.
  RankRange RanksBetween(LexBound min, LexBound max) const;

  // The ranks must exist.
  void Visit(RankRange ranks, bool descending, Visitor visit) const;
  void ForEach(Visitor visit) const { Visit({0, size()}, false, visit); }
  // Ascending, until `visit` returns false. False if it did.
  bool VisitWhile(RankRange ranks,
                  FunctionRef<bool(std::string_view member, double score)> visit) const;
  // As Dict::Scan; a listpack is visited whole.
  uint64_t Scan(uint64_t cursor, Visitor visit) const;

  // Adds or moves a member with a single lookup.
  void Update(std::string_view member, const EncodingLimits& limits, Rescore rescore);
  // True if the member is new.
  bool Set(std::string_view member, double score, const EncodingLimits& limits);
  bool Erase(std::string_view member);
  void Erase(RankRange ranks);

  // Takes at once the encoding that so many members need. Bound a count from outside first.
  void Reserve(size_t members, const EncodingLimits& limits, size_t longest_member = 0);

 private:
  struct Large;

  std::unique_ptr<Large> CopyToLarge() const;
  void ConvertToSkiplist();
  void UpdateSmall(std::string_view member, const EncodingLimits& limits, Rescore rescore);
  void InsertSmall(std::string_view member, double score);
  size_t CountBelow(double score, bool or_equal) const;
  size_t CountBelow(LexBound bound, bool or_equal) const;

  Listpack small_;  // Empty once there is `large_`.
  std::unique_ptr<Large> large_;
};

}  // namespace redoubt
