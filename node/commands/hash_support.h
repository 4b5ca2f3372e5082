// How the hash commands reach a hash, whose fields may have expired.
#pragma once

#include "node/commands/collections.h"
#include "node/keyspace/field_expiry.h"

namespace redoubt {

// For a read of the fields in `names`. Those that have expired are removed if this node may do so,
// and FindLiveField hides them if not. It returns the hash, or null once the key is gone.
inline const HashValue* WithoutExpired(CommandContext& ctx, const Entry* entry, Args names) {
  if (entry == nullptr) return nullptr;
  const HashValue& hash = entry->value<HashValue>();
  if (MayHaveExpiredFields(ctx.keyspace(), hash) &&
      ReadRemovesFields(ctx.keyspace(), ctx.db(), *entry)) [[unlikely]] {
    if (!ExpireNamedFields(ctx.keyspace(), ctx.db(), *entry, names)) return nullptr;
  }
  return &hash;
}

// Null if the key is missing.
inline Result<const Entry*> ReadHashEntry(CommandContext& ctx, std::string_view key) {
  const Entry* const entry = ctx.db().Read(key);
  if (entry != nullptr && !entry->holds<HashValue>()) return kWrongType;
  return entry;
}

inline Result<const HashValue*> ReadFields(CommandContext& ctx, std::string_view key, Args names) {
  REDOUBT_TRY_ASSIGN(const Entry* const entry, ReadHashEntry(ctx, key));
  return WithoutExpired(ctx, entry, names);
}

// One command's change to a hash. Call Open and RemoveExpired, make and announce the change, and
// then call Finish.
class HashChange {
 public:
  HashChange(CommandContext& ctx, std::string_view key) : ctx_(ctx), key_(key) {}

  Status Open() {
    entry_ = ctx_.db().ForWrite(key_);
    if (entry_ == nullptr) return Ok();
    if (!entry_->holds<HashValue>()) return kWrongType;
    bound_ = hash()->deadline_bound();
    return Ok();
  }
  // Afterwards the hash holds no expired field among every `step`th of `names`. The replicas hear
  // of that first, so the command does the same there, whatever their clocks say.
  void RemoveExpired(Args names, size_t step = 1) {
    if (!IsFieldExpired(ctx_.keyspace(), bound_)) [[likely]]
      return;
    if (!ExpireNamedFields(ctx_.keyspace(), ctx_.db(), *entry_, names, step)) entry_ = nullptr;
    bound_ = entry_ != nullptr ? hash()->deadline_bound() : kNoExpiry;
  }

  std::string_view key() const { return key_; }
  // Null if the key is missing.
  HashValue* hash() const { return entry_ != nullptr ? &entry_->value<HashValue>() : nullptr; }
  HashValue& HashOrAdd() {
    if (entry_ == nullptr) entry_ = &ctx_.db().Add(Entry::OfValue(key_, HashValue()));
    return *hash();
  }
  std::optional<HashField> Find(std::string_view name) const {
    return entry_ != nullptr ? hash()->Find(name) : std::nullopt;
  }

  // Keeps the index of deadlines up to date, and deletes the key if no field is left.
  void Finish() {
    if (entry_ == nullptr) return;
    if (hash()->deadline_bound() != bound_) ctx_.db().field_index().Update(*entry_);
    if (hash()->size() == 0) ctx_.Delete(key_);
  }

 private:
  CommandContext& ctx_;
  const std::string_view key_;
  Entry* entry_ = nullptr;
  UnixMillis bound_ = kNoExpiry;  // As the index knows it.
};

// A replica of an earlier release stops at a command that it lacks, so the master of a group takes
// no deadline until every member knows them. That includes those that a slot move brings.
inline Status CheckDeadlinesAllowed(const Keyspace& keyspace) {
  if (keyspace.allows_field_deadlines() || keyspace.held(Hold::kReplica) ||
      keyspace.held(Hold::kLoading)) [[likely]]
    return Ok();
  return ErrorText{
      "ERR hash fields cannot expire until every member of the group runs a release that supports "
      "it"};
}

}  // namespace redoubt
