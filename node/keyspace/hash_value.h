#pragma once

#include <optional>

#include "common/function_ref.h"
#include "common/random.h"
#include "common/result.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/value.h"
#include "node/structures/listpack_or.h"
#include "node/structures/string_table.h"

namespace redoubt {

// Fields with values: a listpack of field, value, field, value, and past the limits a table.
//
// Invariant: no field occurs twice. A table never turns back into a listpack.
class HashValue {
 public:
  static constexpr ValueType kType = ValueType::kHash;
  // The views last only for the call, and the visitor must not change the hash.
  using Visitor = FunctionRef<void(std::string_view field, std::string_view value)>;

  // Adopts a loaded listpack, unless it repeats a field or lacks a value. It may be empty.
  static Result<HashValue> FromListpack(Listpack pack, const EncodingLimits& limits);

  std::string_view encoding() const { return listpack() ? "listpack" : "hashtable"; }
  size_t size() const { return listpack() ? listpack()->size() / 2 : table()->size(); }
  size_t AllocationCount() const { return listpack() ? 1 : size(); }
  size_t MemoryUsage(size_t samples) const;
  HashValue Clone() const;
  uint64_t Defragment(uint64_t cursor) { return fields_.Defragment(cursor); }

  // The present encoding; the other is null.
  const Listpack* listpack() const { return fields_.listpack(); }
  const StringTable* table() const { return fields_.large(); }

  // Valid until the hash changes.
  std::optional<Element> Get(std::string_view field) const;
  void ForEach(Visitor visit) const;
  // As Dict::Scan. A listpack is visited whole.
  uint64_t Scan(uint64_t cursor, Visitor visit) const;
  // Visits `count` different fields, which is at most size().
  void SampleDistinct(size_t count, Random& random, Visitor visit) const;
  // Draws afresh for as long as `more` says so. The hash is not empty.
  void SampleRepeating(FunctionRef<bool()> more, Random& random, Visitor visit) const;

  // Returns whether the field is new.
  bool Set(std::string_view field, std::string_view value, const EncodingLimits& limits);
  bool Remove(std::string_view field);
  // Takes the encoding for that many fields at once. Bound a count that comes from outside.
  void Reserve(size_t fields, const EncodingLimits& limits);

 private:
  void ConvertToTable(size_t room);

  ListpackOr<StringTable> fields_;
};

}  // namespace redoubt
