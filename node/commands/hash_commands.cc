#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "node/commands/families.h"
#include "node/commands/hash_support.h"
#include "node/commands/scan.h"
#include "node/structures/selection.h"

namespace redoubt {
namespace {

// Opens the hash for a change to one field, and gives that field's value.
Result<std::optional<Element>> OpenField(HashChange& change, std::string_view name) {
  REDOUBT_TRY(change.Open());
  change.RemoveExpired(Args(&name, 1));
  const std::optional<HashField> field = change.Find(name);
  return field ? std::optional(field->value) : std::nullopt;
}

void UpdateField(CommandContext& ctx, HashChange& change, std::string_view field,
                 std::string_view value, std::string_view event) {
  change.HashOrAdd().Set(field, value, ctx.limits(), kKeepDeadline);
  ctx.Changed(change.key(), Event::kHash, event);
}

// HMSET differs only in its reply.
template <bool kReplyCount>
Status HSet(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  const Args pairs = args.Rest();
  if (pairs.size() % 2 != 0) return errors::WrongArity(ctx.name());
  REDOUBT_TRY(change.Open());
  change.RemoveExpired(pairs, 2);
  HashValue& hash = change.HashOrAdd();
  hash.Reserve(pairs.size() / 2, ctx.limits());
  int64_t added = 0;
  for (size_t i = 0; i < pairs.size(); i += 2)
    added += hash.Set(pairs[i], pairs[i + 1], ctx.limits());
  ElementsChanged(ctx, change.key(), Event::kHash, "hset", pairs.size() / 2);
  if (hash.expiring()) change.Finish();
  kReplyCount ? ctx.reply().Integer(added) : ctx.reply().Ok();
  return Ok();
}

Status HSetNx(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  const std::string_view field = args.String();
  REDOUBT_TRY_ASSIGN(const std::optional<Element> old, OpenField(change, field));
  if (!old) UpdateField(ctx, change, field, args.String(), "hset");
  ctx.reply().Integer(!old);
  return Ok();
}

Status HIncrBy(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  const std::string_view field = args.String();
  const int64_t delta = args.Integer();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const std::optional<Element> old, OpenField(change, field));
  const std::optional<int64_t> current = old.value_or(0).ToInteger();
  if (!current) return ErrorText{"ERR hash value is not an integer"};
  const std::optional<int64_t> sum = CheckedAdd(*current, delta);
  if (!sum) return errors::kIncrementOverflow;
  NumberBuffer digits;
  UpdateField(ctx, change, field, FormatInteger(*sum, digits), "hincrby");
  ctx.reply().Integer(*sum);
  return Ok();
}

Status HIncrByFloat(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view field = args.String();
  const long double delta = args.LongDouble();
  REDOUBT_TRY(args.Finish());
  if (!std::isfinite(delta)) return ErrorText{"ERR value is NaN or Infinity"};
  HashChange change(ctx, key);
  REDOUBT_TRY_ASSIGN(const std::optional<Element> old, OpenField(change, field));
  NumberBuffer digits;
  const std::optional<long double> current = ParseLongDouble(old.value_or(0).Text(digits));
  if (!current) return ErrorText{"ERR hash value is not a float"};
  if (!std::isfinite(*current + delta)) return errors::kIncrementNotFinite;
  const std::string sum = FormatLongDouble(*current + delta);
  UpdateField(ctx, change, field, sum, "hincrbyfloat");
  // Another machine might round differently.
  if (change.hash()->has_deadlines() && change.Find(field)->deadline != kNoExpiry) {
    ctx.ReplicateAs({"HSETEX", key, "KEEPTTL", "FIELDS", "1", field, sum});
  } else {
    ctx.ReplicateAs({"HSET", key, field, sum});
  }
  ctx.reply().Bulk(sum);
  return Ok();
}

Status HDel(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  const Args fields = args.Rest();
  REDOUBT_TRY(change.Open());
  change.RemoveExpired(fields);
  size_t removed = 0;
  if (HashValue* const hash = change.hash()) {
    for (const std::string_view field : fields) removed += hash->Remove(field);
    ElementsChanged(ctx, change.key(), Event::kHash, "hdel", removed);
    change.Finish();
  }
  ctx.reply().Integer(removed);
  return Ok();
}

// Calls `reply_with` for each field that the request names, with nothing if that field is missing.
template <typename ReplyWith>
Status ReplyForEachField(CommandContext& ctx, ArgParser& args, bool in_array,
                         ReplyWith reply_with) {
  const std::string_view key = args.String();
  const Args names = args.Rest();
  REDOUBT_TRY_ASSIGN(const HashValue* const hash, ReadFields(ctx, key, names));
  if (in_array) ctx.reply().Array(names.size());
  for (const std::string_view name : names) reply_with(FindLiveField(ctx.keyspace(), hash, name));
  return Ok();
}

template <bool kSeveral>
Status HGet(CommandContext& ctx, ArgParser& args) {
  return ReplyForEachField(ctx, args, kSeveral, [&](const std::optional<HashField>& field) {
    field ? ReplyElement(ctx.reply(), field->value) : ctx.reply().Null();
  });
}

Status HExists(CommandContext& ctx, ArgParser& args) {
  return ReplyForEachField(ctx, args, false, [&](const std::optional<HashField>& field) {
    ctx.reply().Integer(field.has_value());
  });
}

Status HStrLen(CommandContext& ctx, ArgParser& args) {
  return ReplyForEachField(ctx, args, false, [&](const std::optional<HashField>& field) {
    NumberBuffer digits;
    ctx.reply().Integer(field ? field->value.Text(digits).size() : 0);
  });
}

// A hash for a command that does not name its fields.
struct WholeHash {
  size_t size() const { return hash != nullptr ? hash->size() - expired : 0; }

  const HashValue* hash = nullptr;
  size_t expired = 0;  // These fields are still in the hash, and the command must leave them out.
};

// It finds `most_expired` expired fields at most. They are usually only counted, but where expiry
// is final, a field that a reply leaves out has to be gone on the replicas too.
Result<WholeHash> ReadWholeHash(CommandContext& ctx, std::string_view key,
                                size_t most_expired = SIZE_MAX) {
  REDOUBT_TRY_ASSIGN(const Entry* const entry, ReadHashEntry(ctx, key));
  if (entry == nullptr) return WholeHash{};
  Keyspace& keyspace = ctx.keyspace();
  const HashValue& hash = entry->value<HashValue>();
  if (!MayHaveExpiredFields(keyspace, hash)) return WholeHash{&hash};
  if (!keyspace.expiry_is_final() || !keyspace.removes_expired())
    return WholeHash{&hash, hash.expiring()->CountBefore(keyspace.now(), most_expired)};
  return WholeHash{ExpireFields(keyspace, ctx.db(), *entry, most_expired) ? &hash : nullptr};
}

Status HLen(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const WholeHash whole,
                     ReadWholeHash(ctx, args.String(), kFieldsExpiredAtOnce));
  ctx.reply().Integer(whole.size());
  return Ok();
}

enum class Part { kFields, kValues, kBoth };

template <Part kPart>
Status ReplyAll(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const WholeHash whole, ReadWholeHash(ctx, args.String()));
  RespWriter& reply = ctx.reply();
  kPart == Part::kBoth ? reply.Map(whole.size()) : reply.Array(whole.size());
  if (whole.size() == 0) return Ok();
  whole.hash->ForEachWithDeadline(
      [&](std::string_view field, std::string_view value, UnixMillis deadline) {
        if (IsFieldExpired(ctx.keyspace(), deadline)) return;
        if (kPart != Part::kValues) reply.Bulk(field);
        if (kPart != Part::kFields) reply.Bulk(value);
      });
  return Ok();
}

Status HScan(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  Scan scan(ctx);
  REDOUBT_TRY(scan.ReadCursor(args));
  REDOUBT_TRY_ASSIGN(const Entry* const entry, ReadHashEntry(ctx, key));
  if (entry == nullptr) {
    scan.ReplyEmpty();
    return Ok();
  }
  REDOUBT_TRY(scan.ReadOptions(args, Scan::Of::kHash));
  std::vector<std::string> expired;
  const auto offer = [&](std::string_view field, std::string_view value, UnixMillis deadline) {
    if (!IsFieldExpired(ctx.keyspace(), deadline)) return scan.Offer(field, value);
    scan.Skip();
    if (ctx.keyspace().expiry_is_final()) expired.emplace_back(field);
  };
  scan.Reply([&](uint64_t cursor) { return entry->value<HashValue>().Scan(cursor, offer); });
  WithoutExpired(ctx, entry, std::vector<std::string_view>(expired.begin(), expired.end()));
  return Ok();
}

using FieldCopies = std::vector<std::pair<std::string, std::string>>;

// Copies at least `count` fields that have not expired, every choice equally likely.
FieldCopies CopyLiveFields(const Keyspace& keyspace, const WholeHash& whole, size_t count) {
  FieldCopies live;
  whole.hash->SampleDistinct(
      count + whole.expired, ThreadRandom(),
      [&](std::string_view field, std::string_view value, UnixMillis deadline) {
        if (!IsFieldExpired(keyspace, deadline)) live.emplace_back(field, value);
      });
  return live;
}

void DrawDistinct(const Keyspace& keyspace, const WholeHash& whole, size_t count,
                  FieldVisitor write) {
  if (whole.expired == 0) return whole.hash->SampleDistinct(count, ThreadRandom(), write);
  const FieldCopies live = CopyLiveFields(keyspace, whole, count);
  Selection selection(count, live.size(), ThreadRandom());
  for (const auto& [field, value] : live) {
    if (selection.TakeNext()) write(field, value, kNoExpiry);
  }
}

void DrawRepeating(const Keyspace& keyspace, const WholeHash& whole, FunctionRef<bool()> more,
                   FieldVisitor write) {
  if (whole.expired > whole.size()) {
    const FieldCopies live = CopyLiveFields(keyspace, whole, whole.size());
    while (more()) {
      const auto& [field, value] = live[ThreadRandom().Below(live.size())];
      write(field, value, kNoExpiry);
    }
    return;
  }
  // At least every second draw is of use.
  bool missed = false;
  whole.hash->SampleRepeating(
      [&] { return missed || more(); }, ThreadRandom(),
      [&](std::string_view field, std::string_view value, UnixMillis deadline) {
        missed = IsFieldExpired(keyspace, deadline);
        if (!missed) write(field, value, deadline);
      });
}

Status HRandField(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const bool counted = !args.AtEnd();
  const int64_t count = counted ? args.IntegerIn(-INT64_MAX, INT64_MAX) : 1;
  const bool with_values = args.Keyword("withvalues");
  REDOUBT_TRY(args.Finish());
  if (with_values && std::abs(count) > INT64_MAX / 2) return ErrorText{"ERR value is out of range"};
  REDOUBT_TRY_ASSIGN(const WholeHash whole, ReadWholeHash(ctx, key));
  RespWriter& reply = ctx.reply();
  if (whole.size() == 0) {
    counted ? reply.Array(0) : reply.Null();
    return Ok();
  }

  const size_t items_per_field = with_values && !reply.resp3() ? 2 : 1;
  const auto write = [&](std::string_view field, std::string_view value, UnixMillis) {
    if (with_values && reply.resp3()) reply.Array(2);
    reply.Bulk(field);
    if (with_values) reply.Bulk(value);
  };
  if (count < 0) {
    return ReplyDraws(reply, -count, items_per_field, [&](FunctionRef<bool()> more) {
      DrawRepeating(ctx.keyspace(), whole, more, write);
    });
  }
  const size_t distinct = std::min<size_t>(count, whole.size());
  if (counted) reply.Array(distinct * items_per_field);
  DrawDistinct(ctx.keyspace(), whole, distinct, write);
  return Ok();
}

constexpr uint32_t kFastGrowth = kWrite | kDenyOom | kFast;
constexpr KeySpec kInspect = KeyAt(1, key::kRO);
constexpr KeySpec kHashRead = KeyAt(1, key::kRO | key::kAccess);
constexpr KeySpec kUpdate = KeyAt(1, key::kRW | key::kUpdate);
constexpr KeySpec kModify = KeyAt(1, key::kRW | key::kAccess | key::kUpdate);

// clang-format off
constexpr CommandSpec kHashCommands[] = {
    {"hdel", -3, kWrite | kFast, acl::kHash, {KeyAt(1, key::kRW | key::kDelete)}, HDel,
     "Takes fields out of a hash."},
    {"hexists", 3, kReadOnly | kFast, acl::kHash, {kInspect}, HExists,
     "Says whether a hash has a field."},
    {"hget", 3, kReadOnly | kFast, acl::kHash, {kHashRead}, HGet<false>,
     "Reads a field."},
    {"hgetall", 2, kReadOnly, acl::kHash, {kHashRead}, ReplyAll<Part::kBoth>,
     "Reads a whole hash.", "nondeterministic_output_order"},
    {"hincrby", 4, kFastGrowth, acl::kHash, {kModify}, HIncrBy,
     "Adds an amount to a counter in a field."},
    {"hincrbyfloat", 4, kFastGrowth, acl::kHash, {kModify}, HIncrByFloat,
     "Adds a fractional amount to a number in a field."},
    {"hkeys", 2, kReadOnly, acl::kHash, {kHashRead}, ReplyAll<Part::kFields>,
     "Lists a hash's fields.", "nondeterministic_output_order"},
    {"hlen", 2, kReadOnly | kFast, acl::kHash, {kInspect}, HLen,
     "Counts a hash's fields."},
    {"hmget", -3, kReadOnly | kFast, acl::kHash, {kHashRead}, HGet<true>,
     "Reads several fields."},
    {"hmset", -4, kFastGrowth, acl::kHash, {kUpdate}, HSet<false>,
     "Stores fields, as HSET does, and answers OK."},
    {"hrandfield", -2, kReadOnly, acl::kHash, {kHashRead}, HRandField,
     "Reads random fields of a hash.", "nondeterministic_output"},
    {"hscan", -3, kReadOnly, acl::kHash, {kHashRead}, HScan,
     "Lists a hash a few fields at a time.", "nondeterministic_output"},
    {"hset", -4, kFastGrowth, acl::kHash, {kUpdate}, HSet<true>,
     "Stores fields in a hash and counts the new ones."},
    {"hsetnx", 4, kFastGrowth, acl::kHash, {KeyAt(1, key::kRW | key::kInsert)}, HSetNx,
     "Stores a field that a hash does not have yet."},
    {"hstrlen", 3, kReadOnly | kFast, acl::kHash, {kInspect}, HStrLen,
     "Counts the bytes of a field's value."},
    {"hvals", 2, kReadOnly, acl::kHash, {kHashRead}, ReplyAll<Part::kValues>,
     "Lists a hash's values.", "nondeterministic_output_order"},
};
// clang-format on

}  // namespace

CommandFamily HashCommands() { return {"hash", kHashCommands}; }

}  // namespace redoubt
