// Removes the fields of hashes whose deadlines have passed.
//
// A field expires as a key does. It looks missing as soon as its deadline has passed, but only a
// master removes it, and then tells the replicas and the AOF with an HDEL. A command removes only
// the expired fields that it names, so a million that expire together cost no one command much.
// The Expirer removes the rest in slices.
//
// Thread: the reactor's.
#pragma once

#include <optional>

#include "node/keyspace/hash_value.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

// Removing this many fields takes about a tenth of a millisecond.
inline constexpr size_t kFieldsExpiredAtOnce = 128;

inline bool IsFieldExpired(const Keyspace& keyspace, UnixMillis deadline) {
  return deadline != kNoExpiry && keyspace.HasPassed(deadline);
}

// If this is false, no field of the hash has expired.
inline bool MayHaveExpiredFields(const Keyspace& keyspace, const HashValue& hash) {
  return IsFieldExpired(keyspace, hash.deadline_bound());
}

// The field, unless it is missing or has expired. `hash` may be null.
inline std::optional<HashField> FindLiveField(const Keyspace& keyspace, const HashValue* hash,
                                              std::string_view name) {
  std::optional<HashField> field = hash != nullptr ? hash->Find(name) : std::nullopt;
  if (field && IsFieldExpired(keyspace, field->deadline)) [[unlikely]]
    field.reset();
  return field;
}

// Both remove expired fields from the hash in `entry`, and announce and replicate that. They return
// false if the key went with its last field. The first looks at every `step`th of `names`.
bool ExpireNamedFields(Keyspace& keyspace, Database& db, const Entry& entry, Args names,
                       size_t step = 1);
bool ExpireFields(Keyspace& keyspace, Database& db, const Entry& entry, size_t limit);

// Whether a read should remove the expired fields that it meets, and not only hide them.
bool ReadRemovesFields(const Keyspace& keyspace, const Database& db, const Entry& entry);

// Attends to the hash that is due first. Returns false if none is due.
bool ExpireNextFields(Keyspace& keyspace, Database& db);

// Gives the commands that set the deadlines of a hash that has been rebuilt without them.
void ForEachDeadlineCommand(std::string_view key, const HashValue& hash,
                            FunctionRef<void(Args command)> write);

}  // namespace redoubt
