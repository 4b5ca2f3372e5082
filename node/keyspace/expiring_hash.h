#pragma once

#include <memory>
#include <optional>

#include "node/keyspace/field_table.h"
#include "node/keyspace/hash_field.h"
#include "node/structures/listpack_or.h"

namespace redoubt {

// What a HashValue turns into with its first deadline: a listpack of field, value, deadline (0 for
// none) in the order of insertion, and past the limits a FieldTable. It knows no clock, so a field
// is here until it is removed.
//
// It has a block of its own, which stays where it is when the hash moves to another Entry, so that
// a FieldIndex can point to it.
class ExpiringHash {
 public:
  static constexpr size_t kEntriesPerField = 3;

  explicit ExpiringHash(const Listpack& pairs);
  explicit ExpiringHash(StringTable&& strings);
  // The copy is in no index.
  std::unique_ptr<ExpiringHash> Clone() const;

  // The present encoding; the other is null.
  const Listpack* triples() const { return fields_.listpack(); }
  const FieldTable* table() const { return fields_.large(); }
  // Reads the third entry of a triple, and steps `at` to the next field.
  static UnixMillis ReadDeadline(const Listpack& triples, Listpack::Position& at) {
    const int64_t stored = triples.Read(at).integer();
    return stored != 0 ? stored : kNoExpiry;
  }

  size_t size() const {
    return triples() ? triples()->size() / kEntriesPerField : table()->strings().size();
  }
  size_t MemoryUsage(size_t samples) const { return sizeof *this + fields_.MemoryUsage(samples); }
  uint64_t Defragment(uint64_t cursor) { return fields_.Defragment(cursor); }
  bool has_deadlines() const { return deadline_count_ > 0; }
  // No deadline is earlier than this, and it is kNoExpiry exactly when there is none. It does not
  // rise when a deadline is extended or its field removed, so those leave the index alone.
  UnixMillis bound() const { return bound_; }
  // The true earliest deadline, which takes a pass over a listpack.
  UnixMillis FindEarliest() const;
  // How many deadlines are before `time`. It stops counting at `limit`.
  size_t CountBefore(UnixMillis time, size_t limit) const;

  // These are as HashValue's, except that the caller decides when the listpack has become too
  // large.
  std::optional<HashField> Find(std::string_view field) const;
  bool Set(std::string_view field, std::string_view value, UnixMillis deadline);
  void SetDeadline(std::string_view field, UnixMillis deadline);
  bool Remove(std::string_view field);
  void ConvertToTable(size_t room);
  // Removes up to `limit` fields whose deadlines are before `time`, and shows each to `removing`.
  void RemoveBefore(UnixMillis time, size_t limit, FunctionRef<void(std::string_view)> removing);

 private:
  friend class FieldIndex;
  static constexpr uint32_t kNotIndexed = UINT32_MAX;

  ExpiringHash() = default;
  // A field of the listpack went from one deadline to another, either of which may be kNoExpiry.
  void OnTripleChanged(UnixMillis old, UnixMillis deadline);
  void OnTableChanged();

  ListpackOr<FieldTable> fields_;
  uint32_t deadline_count_ = 0;
  // The rest is no part of the data, and the index changes it without telling the EntryObserver.
  uint32_t index_position_ = kNotIndexed;
  UnixMillis bound_ = kNoExpiry;
  const Entry* entry_ = nullptr;
};

}  // namespace redoubt
