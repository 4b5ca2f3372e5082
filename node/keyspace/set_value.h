#pragma once

#include <optional>

#include "common/function_ref.h"
#include "common/random.h"
#include "common/result.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/value.h"
#include "node/structures/intset.h"
#include "node/structures/listpack_or.h"
#include "node/structures/string_table.h"

namespace redoubt {

// Distinct strings: an intset while all are integers, then a listpack, and past the limits a table.
//
// Invariant: the encoding only moves in that order. A new set is an empty intset.
class SetValue {
 public:
  static constexpr ValueType kType = ValueType::kSet;
  // The view lasts only for the call, and the visitor must not change the set.
  using Visitor = FunctionRef<void(std::string_view member)>;

  // These adopt what was loaded, which may be empty. A listpack must not repeat a member.
  static SetValue FromIntset(Intset integers, const EncodingLimits& limits);
  static Result<SetValue> FromListpack(Listpack pack, const EncodingLimits& limits);

  std::string_view encoding() const;
  size_t size() const;
  size_t AllocationCount() const { return table() ? size() : 1; }
  size_t MemoryUsage(size_t samples) const;
  SetValue Clone() const;
  uint64_t Defragment(uint64_t cursor);

  // The present encoding; the other two are null.
  const Intset* intset() const { return integers_ ? &*integers_ : nullptr; }
  const Listpack* listpack() const { return integers_ ? nullptr : strings_.listpack(); }
  const StringTable* table() const { return strings_.large(); }

  bool Contains(std::string_view member) const;
  void ForEach(Visitor visit) const;
  // Stops when `visit` returns false.
  void ForEachWhile(FunctionRef<bool(std::string_view member)> visit) const;
  // As Dict::Scan. The compact encodings are visited whole.
  uint64_t Scan(uint64_t cursor, Visitor visit) const;
  // Visits `count` different members, which is at most size().
  void SampleDistinct(size_t count, Random& random, Visitor visit) const;
  // Draws afresh for as long as `more` says so. The set is not empty.
  void SampleRepeating(FunctionRef<bool()> more, Random& random, Visitor visit) const;

  // These say whether the set changed.
  bool Add(std::string_view member, const EncodingLimits& limits);
  bool Remove(std::string_view member);
  // Takes the encoding for that many members at once; an empty set goes by the `first` of them.
  // Bound a count that comes from outside.
  void Reserve(size_t members, std::string_view first, const EncodingLimits& limits);

 private:
  // Whether the present members and `newcomer` may share a listpack.
  bool SuitsListpack(std::string_view newcomer, const EncodingLimits& limits) const;
  void ConvertIfOver(size_t members, const EncodingLimits& limits);
  void ConvertToListpack();
  void ConvertToTable(size_t room);

  std::optional<Intset> integers_{std::in_place};
  ListpackOr<StringTable> strings_;  // Empty while there is an intset.
};

}  // namespace redoubt
