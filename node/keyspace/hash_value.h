#pragma once

#include <cstring>
#include <optional>

#include "common/function_ref.h"
#include "common/random.h"
#include "common/result.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/expiring_hash.h"
#include "node/keyspace/value.h"
#include "node/structures/string_table.h"

namespace redoubt {

// Fields with values: a listpack of field, value, field, value, and past the limits a table. With
// its first deadline either becomes an ExpiringHash, so other hashes pay nothing for deadlines.
//
// A hash knows no clock: a field whose deadline has passed is here until it is removed. Whoever
// changes the deadline_bound() of a stored hash must tell its database's FieldIndex.
//
// Invariant: no field occurs twice. A table never turns back into a listpack.
class HashValue {
 public:
  static constexpr ValueType kType = ValueType::kHash;
  // The views last only for the call, and the visitor must not change the hash.
  using Visitor = FunctionRef<void(std::string_view field, std::string_view value)>;

  HashValue() : pairs_() {}
  HashValue(HashValue&& other) noexcept;
  ~HashValue() { Destroy(); }
  // Adopts a loaded listpack, unless it repeats a field or lacks a value. It may be empty.
  static Result<HashValue> FromListpack(Listpack pack, const EncodingLimits& limits);

  std::string_view encoding() const {
    return listpack() ? "listpack" : table() ? "hashtable" : "listpackex";
  }
  size_t size() const {
    if (listpack()) return pairs_.size() / 2;
    return expiring() ? expiring()->size() : table()->size();
  }
  size_t AllocationCount() const { return table() ? size() : 1; }
  size_t MemoryUsage(size_t samples) const;
  HashValue Clone() const;
  uint64_t Defragment(uint64_t cursor);
  void Prefetch() const {
    if (const Listpack* pack = AnyListpack()) pack->Prefetch();
  }

  // The listpack of fields and values, or null.
  const Listpack* listpack() const { return tag() == kPairs ? &pairs_ : nullptr; }
  // The table of a large hash, with deadlines or without; or null.
  const StringTable* table() const {
    if (tag() == kStrings) return Untagged<StringTable>();
    return expiring() && expiring()->table() ? &expiring()->table()->strings() : nullptr;
  }
  // Null unless the hash has, or once had, a deadline.
  const ExpiringHash* expiring() const {
    return tag() == kExpiring ? Untagged<ExpiringHash>() : nullptr;
  }
  ExpiringHash* expiring() { return tag() == kExpiring ? Untagged<ExpiringHash>() : nullptr; }
  bool has_deadlines() const { return expiring() && expiring()->has_deadlines(); }
  // As ExpiringHash::bound.
  UnixMillis deadline_bound() const { return expiring() ? expiring()->bound() : kNoExpiry; }

  std::optional<HashField> Find(std::string_view field) const;
  void ForEach(Visitor visit) const;
  void ForEachWithDeadline(FieldVisitor visit) const;
  // As Dict::Scan. A listpack is visited whole.
  uint64_t Scan(uint64_t cursor, FieldVisitor visit) const;
  // Visits `count` different fields, which is at most size().
  void SampleDistinct(size_t count, Random& random, FieldVisitor visit) const;
  // Draws afresh for as long as `more` says so. The hash is not empty.
  void SampleRepeating(FunctionRef<bool()> more, Random& random, FieldVisitor visit) const;

  // Returns whether the field is new. `deadline` may also be kKeepDeadline.
  bool Set(std::string_view field, std::string_view value, const EncodingLimits& limits,
           UnixMillis deadline = kNoExpiry);
  // The field must be there. kNoExpiry takes its deadline away.
  void SetDeadline(std::string_view field, UnixMillis deadline);
  bool Remove(std::string_view field);
  // Takes the encoding for that many fields at once. Bound a count that comes from outside.
  void Reserve(size_t fields, const EncodingLimits& limits);

 private:
  // The low bits of the word. A listpack's pointer has neither of them.
  enum Tag : uintptr_t { kPairs = 0, kStrings = 1, kExpiring = 2 };
  static constexpr uintptr_t kTagMask = 3;

  Tag tag() const {
    uintptr_t word = 0;
    std::memcpy(&word, static_cast<const void*>(this), sizeof word);
    return static_cast<Tag>(word & kTagMask);
  }
  template <typename T>
  T* Untagged() const {
    return reinterpret_cast<T*>(tagged_ & ~kTagMask);
  }
  template <typename T>
  void Become(Tag tag, std::unique_ptr<T> owned);
  void Destroy();

  // The listpack of pairs or of triples, or null.
  const Listpack* AnyListpack() const { return expiring() ? expiring()->triples() : listpack(); }
  void ConvertToTable(size_t room);
  ExpiringHash& MakeExpiring();

  union {
    Listpack pairs_;
    uintptr_t tagged_;
  };
};

inline bool HasFieldDeadlines(const Entry& entry) {
  return entry.holds<HashValue>() && entry.value<HashValue>().has_deadlines();
}

}  // namespace redoubt
