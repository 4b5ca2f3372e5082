#include <algorithm>
#include <cmath>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/scan.h"
#include "node/keyspace/hash_value.h"

namespace redoubt {
namespace {

std::optional<Element> FieldOf(const HashValue* hash, std::string_view field) {
  return hash != nullptr ? hash->Get(field) : std::nullopt;
}

// `hash` is what ForWrite gave for `key`, perhaps null.
void SetField(CommandContext& ctx, std::string_view key, HashValue* hash, std::string_view field,
              std::string_view value, std::string_view event) {
  if (hash == nullptr) hash = &ctx.db().Add<HashValue>(key);
  hash->Set(field, value, ctx.limits());
  ctx.Changed(key, Event::kHash, event);
}

// HMSET differs only in its reply.
template <bool kReplyCount>
Status HSet(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const Args pairs = args.Rest();
  if (pairs.size() % 2 != 0) return errors::WrongArity(ctx.name());
  REDOUBT_TRY_ASSIGN(HashValue* const hash, ForWriteOrAdd<HashValue>(ctx, key));
  hash->Reserve(pairs.size() / 2, ctx.limits());
  int64_t added = 0;
  for (size_t i = 0; i < pairs.size(); i += 2)
    added += hash->Set(pairs[i], pairs[i + 1], ctx.limits());
  ElementsChanged(ctx, key, Event::kHash, "hset", pairs.size() / 2);
  kReplyCount ? ctx.reply().Integer(added) : ctx.reply().Ok();
  return Ok();
}

Status HSetNx(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view field = args.String();
  REDOUBT_TRY_ASSIGN(HashValue* const hash, ctx.db().ForWrite<HashValue>(key));
  const bool is_new = !FieldOf(hash, field);
  if (is_new) SetField(ctx, key, hash, field, args.String(), "hset");
  ctx.reply().Integer(is_new);
  return Ok();
}

Status HIncrBy(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view field = args.String();
  const int64_t delta = args.Integer();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(HashValue* const hash, ctx.db().ForWrite<HashValue>(key));
  const std::optional<int64_t> current = FieldOf(hash, field).value_or(0).ToInteger();
  if (!current) return ErrorText{"ERR hash value is not an integer"};
  const std::optional<int64_t> sum = CheckedAdd(*current, delta);
  if (!sum) return errors::kIncrementOverflow;
  NumberBuffer digits;
  SetField(ctx, key, hash, field, FormatInteger(*sum, digits), "hincrby");
  ctx.reply().Integer(*sum);
  return Ok();
}

Status HIncrByFloat(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view field = args.String();
  const long double delta = args.LongDouble();
  REDOUBT_TRY(args.Finish());
  if (!std::isfinite(delta)) return ErrorText{"ERR value is NaN or Infinity"};
  REDOUBT_TRY_ASSIGN(HashValue* const hash, ctx.db().ForWrite<HashValue>(key));
  NumberBuffer digits;
  const std::optional<long double> current =
      ParseLongDouble(FieldOf(hash, field).value_or(0).Text(digits));
  if (!current) return ErrorText{"ERR hash value is not a float"};
  if (!std::isfinite(*current + delta)) return errors::kIncrementNotFinite;
  const std::string sum = FormatLongDouble(*current + delta);
  SetField(ctx, key, hash, field, sum, "hincrbyfloat");
  // Another machine might round differently.
  ctx.ReplicateAs({"HSET", key, field, sum});
  ctx.reply().Bulk(sum);
  return Ok();
}

Status HDel(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(HashValue* const hash, ctx.db().ForWrite<HashValue>(key));
  size_t removed = 0;
  if (hash != nullptr) {
    for (const std::string_view field : args.Rest()) removed += hash->Remove(field);
    ElementsRemoved(ctx, key, *hash, Event::kHash, "hdel", removed);
  }
  ctx.reply().Integer(removed);
  return Ok();
}

template <bool kSeveral>
Status HGet(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const HashValue* hash, ctx.db().Read<HashValue>(args.String()));
  if (kSeveral) ctx.reply().Array(args.remaining());
  for (const std::string_view field : args.Rest()) {
    const std::optional<Element> value = FieldOf(hash, field);
    value ? ReplyElement(ctx.reply(), *value) : ctx.reply().Null();
  }
  return Ok();
}

Status HExists(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const HashValue* hash, ctx.db().Read<HashValue>(args.String()));
  ctx.reply().Integer(FieldOf(hash, args.String()).has_value());
  return Ok();
}

Status HStrLen(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const HashValue* hash, ctx.db().Read<HashValue>(args.String()));
  NumberBuffer digits;
  ctx.reply().Integer(FieldOf(hash, args.String()).value_or("").Text(digits).size());
  return Ok();
}

Status HLen(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const HashValue* hash, ctx.db().Read<HashValue>(args.String()));
  ctx.reply().Integer(hash != nullptr ? hash->size() : 0);
  return Ok();
}

enum class Part { kFields, kValues, kBoth };

template <Part kPart>
Status ReplyAll(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const HashValue* hash, ctx.db().Read<HashValue>(args.String()));
  RespWriter& reply = ctx.reply();
  const size_t size = hash != nullptr ? hash->size() : 0;
  kPart == Part::kBoth ? reply.Map(size) : reply.Array(size);
  if (hash == nullptr) return Ok();
  hash->ForEach([&](std::string_view field, std::string_view value) {
    if (kPart != Part::kValues) reply.Bulk(field);
    if (kPart != Part::kFields) reply.Bulk(value);
  });
  return Ok();
}

Status HScan(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  Scan scan(ctx);
  REDOUBT_TRY(scan.ReadCursor(args));
  REDOUBT_TRY_ASSIGN(const HashValue* hash, ctx.db().Read<HashValue>(key));
  if (hash == nullptr) {
    scan.ReplyEmpty();
    return Ok();
  }
  REDOUBT_TRY(scan.ReadOptions(args));
  const auto offer = [&](std::string_view field, std::string_view value) {
    scan.Offer(field, value);
  };
  scan.Reply([&](uint64_t cursor) { return hash->Scan(cursor, offer); });
  return Ok();
}

Status HRandField(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const bool counted = !args.AtEnd();
  const int64_t count = counted ? args.IntegerIn(-INT64_MAX, INT64_MAX) : 1;
  const bool with_values = args.Keyword("withvalues");
  REDOUBT_TRY(args.Finish());
  if (with_values && std::abs(count) > INT64_MAX / 2) return ErrorText{"ERR value is out of range"};
  REDOUBT_TRY_ASSIGN(const HashValue* hash, ctx.db().Read<HashValue>(key));
  RespWriter& reply = ctx.reply();
  if (hash == nullptr) {
    counted ? reply.Array(0) : reply.Null();
    return Ok();
  }

  const size_t items_per_field = with_values && !reply.resp3() ? 2 : 1;
  const auto write = [&](std::string_view field, std::string_view value) {
    if (with_values && reply.resp3()) reply.Array(2);
    reply.Bulk(field);
    if (with_values) reply.Bulk(value);
  };
  if (count < 0) {
    return ReplyDraws(reply, -count, items_per_field, [&](FunctionRef<bool()> more) {
      hash->SampleRepeating(more, ThreadRandom(), write);
    });
  }
  const size_t distinct = std::min<size_t>(count, hash->size());
  if (counted) reply.Array(distinct * items_per_field);
  hash->SampleDistinct(distinct, ThreadRandom(), write);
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
