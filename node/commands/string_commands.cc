#include <algorithm>
#include <cmath>

#include "node/commands/context.h"
#include "node/commands/expiry_time.h"
#include "node/commands/families.h"
#include "node/commands/string_condition.h"

namespace redoubt {
namespace {

void ReplyString(CommandContext& ctx, const Entry* entry) {
  NumberBuffer digits;
  entry != nullptr ? ctx.reply().Bulk(entry->text(digits)) : ctx.reply().Null();
}

// Only for a command that changes nothing, since a large value is sent from where it lies.
void ReplyUnchangedString(CommandContext& ctx, const Entry* entry) {
  NumberBuffer digits;
  entry != nullptr ? ctx.reply().BorrowedBulk(entry->text(digits)) : ctx.reply().Null();
}

size_t LengthOf(const Entry* entry) {
  NumberBuffer digits;
  return entry != nullptr ? entry->text(digits).size() : 0;
}

Status CheckLength(const CommandContext& ctx, uint64_t length) {
  const bool fits = length <= static_cast<uint64_t>(ctx.limits().proto_max_bulk_len);
  return fits || ctx.keyspace().caller().replaying ? Ok() : errors::kStringTooLong;
}

// The options of SET, MSETEX and GETEX. One may be repeated, but not joined by its opposite.
struct SetOptions {
  enum class Of { kSet, kMSetEx, kGetEx };

  bool only_if_missing = false;
  bool only_if_present = false;
  bool get = false;
  // PERSIST for GETEX, and otherwise KEEPTTL.
  bool ttl_keyword = false;
  const TimeUnit* unit = nullptr;
  std::string_view amount;
  std::optional<StringCondition> condition;

  Status Read(ArgParser& args, Of command) {
    const bool stores = command != Of::kGetEx;
    while (!args.AtEnd()) {
      if (stores && !only_if_present && !condition && args.Keyword("nx")) {
        only_if_missing = true;
      } else if (stores && !only_if_missing && !condition && args.Keyword("xx")) {
        only_if_present = true;
      } else if (command == Of::kSet && args.Keyword("get")) {
        get = true;
      } else if (unit == nullptr && args.Keyword(stores ? "keepttl" : "persist")) {
        ttl_keyword = true;
      } else if (!ReadTime(args, "ex", kEx) && !ReadTime(args, "px", kPx) &&
                 !ReadTime(args, "exat", kExAt) && !ReadTime(args, "pxat", kPxAt) &&
                 !(command == Of::kSet && ReadCondition(args))) {
        break;
      }
    }
    return args.Finish();
  }

  bool ReadCondition(ArgParser& args) {
    if (only_if_missing || only_if_present || condition) return false;
    condition = StringCondition::Read(args);
    return condition.has_value();
  }

  // Whether NX or XX forbids replacing `old`, which is null for a missing key.
  bool Forbid(const Entry* old) const { return old != nullptr ? only_if_missing : only_if_present; }

  bool ReadTime(ArgParser& args, std::string_view word, const TimeUnit& word_unit) {
    if (ttl_keyword || (unit != nullptr && unit != &word_unit) || !args.Keyword(word)) return false;
    unit = &word_unit;
    amount = args.String();
    return true;
  }

  Result<UnixMillis> Expiry(const CommandContext& ctx) const {
    if (unit == nullptr) return kNoExpiry;
    return ToExpiryTime(ctx, amount, *unit, /*must_be_positive=*/true);
  }
};

void Overwrite(CommandContext& ctx, Entry* old, std::string_view key, std::string_view value,
               UnixMillis expiry = kNoExpiry) {
  ctx.db().PutString(old, key, value, expiry);
  ctx.Changed(key, Event::kString, "set");
}

// With `restate`, or with an expiry time, it is replicated as a SET without conditions.
void OverwriteWith(CommandContext& ctx, Entry* old, std::string_view key, std::string_view value,
                   UnixMillis expiry, bool keep_ttl, bool restate) {
  Overwrite(ctx, old, key, value, keep_ttl && old != nullptr ? old->expiry() : expiry);
  if (expiry != kNoExpiry) {
    ctx.Notify(key, Event::kGeneric, "expire");
    NumberBuffer digits;
    if (ctx.replicating())
      ctx.ReplicateAs({"SET", key, value, "PXAT", FormatInteger(expiry, digits)});
  } else if (restate) {
    keep_ttl ? ctx.ReplicateAs({"SET", key, value, "KEEPTTL"})
             : ctx.ReplicateAs({"SET", key, value});
  }
}

Status SetWith(CommandContext& ctx, std::string_view key, std::string_view value,
               const SetOptions& options) {
  REDOUBT_TRY_ASSIGN(const UnixMillis expiry, options.Expiry(ctx));
  if (options.get) {
    REDOUBT_TRY_ASSIGN(const Entry* previous, ctx.db().ReadString(key));
    ReplyString(ctx, previous);
  }
  Entry* old = ctx.db().ForWrite(key);
  bool allowed = !options.Forbid(old);
  if (options.condition) {
    REDOUBT_TRY_ASSIGN(allowed, options.condition->HoldsFor(old));
  }
  if (!allowed) {
    if (!options.get) ctx.reply().Null();
    return Ok();
  }
  OverwriteWith(ctx, old, key, value, expiry, options.ttl_keyword,
                /*restate=*/options.get || options.condition);
  if (!options.get) ctx.reply().Ok();
  return Ok();
}

Status Set(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view value = args.String();
  if (args.AtEnd()) {
    Overwrite(ctx, ctx.db().ForWrite(key), key, value);
    ctx.reply().Ok();
    return Ok();
  }
  SetOptions options;
  REDOUBT_TRY(options.Read(args, SetOptions::Of::kSet));
  return SetWith(ctx, key, value, options);
}

template <const TimeUnit& kUnit>
Status SetEx(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view amount = args.String();
  return SetWith(ctx, key, args.String(), {.unit = &kUnit, .amount = amount});
}

Status GetSet(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  return SetWith(ctx, key, args.String(), {.get = true});
}

Status Get(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(args.String()));
  ReplyUnchangedString(ctx, entry);
  return Ok();
}

Status GetDel(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(key));
  ReplyString(ctx, entry);
  if (ctx.Delete(key)) ctx.ReplicateAs({"DEL", key});
  return Ok();
}

Status DeleteIf(CommandContext& ctx, std::string_view key,
                const std::optional<StringCondition>& condition) {
  Entry* const entry = ctx.db().ForWrite(key);
  bool deletes = entry != nullptr;
  if (deletes && condition) {
    REDOUBT_TRY_ASSIGN(deletes, condition->HoldsFor(entry));
  }
  if (deletes) {
    LazyFreer& freer = ctx.keyspace().freer();
    freer.Free(ctx.db().Extract(*entry), freer.settings.user_del);
    ctx.Changed(key, Event::kGeneric, "del");
    ctx.ReplicateAs({"DEL", key});
  }
  ctx.reply().Integer(deletes ? 1 : 0);
  return Ok();
}

Status DelIfEq(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  return DeleteIf(ctx, key, StringCondition{args.String()});
}

Status DelEx(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  if (!args.AtEnd() && args.remaining() != 2) return errors::WrongArity(ctx.name());
  const std::optional<StringCondition> condition = StringCondition::Read(args);
  if (!args.AtEnd()) return ErrorText{"ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE"};
  REDOUBT_TRY(args.Check());
  return DeleteIf(ctx, key, condition);
}

Status Digest(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(args.String()));
  if (entry == nullptr) {
    ctx.reply().Null();
    return Ok();
  }
  NumberBuffer digits;
  const StringDigest digest = DigestOfString(entry->text(digits));
  ctx.reply().Bulk({digest.data(), digest.size()});
  return Ok();
}

Status GetEx(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  SetOptions options;
  REDOUBT_TRY(options.Read(args, SetOptions::Of::kGetEx));
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(key));
  if (entry == nullptr) {
    ctx.reply().Null();
    return Ok();
  }
  REDOUBT_TRY_ASSIGN(const UnixMillis expiry, options.Expiry(ctx));
  ReplyString(ctx, entry);
  if (expiry != kNoExpiry) ExpireAt(ctx, key, ctx.db().Change(*entry), expiry);
  if (options.ttl_keyword) Persist(ctx, key, ctx.db().Change(*entry));
  return Ok();
}

Status MGet(CommandContext& ctx, ArgParser& args) {
  const Args keys = args.Rest();
  ctx.reply().Array(keys.size());
  ctx.db().ForEachKey(keys, 1, [&](size_t i) {
    const Entry* entry = ctx.db().Read(keys[i]);
    ReplyUnchangedString(ctx, entry != nullptr && entry->is_string() ? entry : nullptr);
  });
  return Ok();
}

void SetPairs(CommandContext& ctx, Args pairs) {
  ctx.db().ForEachKey(pairs, 2, [&](size_t i) {
    Overwrite(ctx, ctx.db().ForWrite(pairs[i]), pairs[i], pairs[i + 1]);
  });
}

Status MSet(CommandContext& ctx, ArgParser& args) {
  if (args.remaining() % 2 != 0) return errors::WrongArity(ctx.name());
  SetPairs(ctx, args.Rest());
  ctx.reply().Ok();
  return Ok();
}

// Also SETNX, which is its one-key case.
Status MSetNx(CommandContext& ctx, ArgParser& args) {
  const Args pairs = args.Rest();
  if (pairs.size() % 2 != 0) return errors::WrongArity(ctx.name());
  bool all_missing = true;
  for (size_t i = 0; i < pairs.size() && all_missing; i += 2)
    all_missing = ctx.db().ForWrite(pairs[i]) == nullptr;
  if (all_missing) SetPairs(ctx, pairs);
  ctx.reply().Integer(all_missing ? 1 : 0);
  return Ok();
}

Status MSetEx(CommandContext& ctx, ArgParser& args) {
  const int64_t count = args.IntegerIn(1, INT32_MAX, {"ERR invalid numkeys value or out of range"});
  const Args pairs = args.Take(2 * count);
  SetOptions options;
  REDOUBT_TRY(options.Read(args, SetOptions::Of::kMSetEx));
  REDOUBT_TRY_ASSIGN(const UnixMillis expiry, options.Expiry(ctx));
  bool allowed = true;
  if (options.only_if_missing || options.only_if_present) {
    for (size_t i = 0; i < pairs.size() && allowed; i += 2)
      allowed = !options.Forbid(ctx.db().ForWrite(pairs[i]));
  }
  if (allowed) {
    ctx.db().ForEachKey(pairs, 2, [&](size_t i) {
      OverwriteWith(ctx, ctx.db().ForWrite(pairs[i]), pairs[i], pairs[i + 1], expiry,
                    options.ttl_keyword, /*restate=*/true);
    });
  }
  ctx.reply().Integer(allowed ? 1 : 0);
  return Ok();
}

Status Add(CommandContext& ctx, std::string_view key, int64_t delta) {
  REDOUBT_TRY_ASSIGN(Entry * entry, ctx.db().StringForWrite(key));
  const bool in_place = entry != nullptr && entry->form() == Entry::Form::kInt;
  std::optional<int64_t> value = in_place ? entry->integer() : 0;
  if (NumberBuffer unused; entry != nullptr && !in_place) value = ParseInteger(entry->text(unused));
  if (!value) return errors::kNotInteger;
  value = CheckedAdd(*value, delta);
  if (!value) return errors::kIncrementOverflow;
  if (in_place) {
    entry->set_integer(*value);
  } else {
    ctx.db().Put(entry,
                 Entry::OfInteger(key, *value, entry != nullptr ? entry->expiry() : kNoExpiry));
  }
  ctx.Changed(key, Event::kString, "incrby");
  ctx.reply().Integer(*value);
  return Ok();
}

template <int kSign>
Status Incr(CommandContext& ctx, ArgParser& args) {
  return Add(ctx, args.String(), kSign);
}

template <int kSign>
Status IncrBy(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::optional<int64_t> delta = CheckedMultiply(args.Integer(), kSign);
  REDOUBT_TRY(args.Finish());
  if (!delta) return ErrorText{"ERR decrement would overflow"};
  return Add(ctx, key, *delta);
}

Status IncrByFloat(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(Entry * entry, ctx.db().StringForWrite(key));
  NumberBuffer digits;
  const std::optional<long double> current =
      entry != nullptr ? ParseLongDouble(entry->text(digits)) : 0;
  if (!current) return errors::kNotFloat;
  const long double sum = *current + args.LongDouble();
  REDOUBT_TRY(args.Finish());
  if (!std::isfinite(sum)) return errors::kIncrementNotFinite;
  const std::string text = FormatLongDouble(sum);
  ctx.db().Put(entry, Entry::OfText(key, text, entry != nullptr ? entry->expiry() : kNoExpiry));
  ctx.Changed(key, Event::kString, "incrbyfloat");
  // Another machine might round differently.
  ctx.ReplicateAs({"SET", key, text, "KEEPTTL"});
  ctx.reply().Bulk(text);
  return Ok();
}

Status Append(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view tail = args.String();
  REDOUBT_TRY_ASSIGN(Entry * entry, ctx.db().StringForWrite(key));
  const size_t length = LengthOf(entry) + tail.size();
  REDOUBT_TRY(CheckLength(ctx, length));
  if (entry == nullptr) {
    ctx.db().Add(Entry::OfString(key, tail));
  } else {
    ctx.db().MakeRaw(*entry).Append(tail);
  }
  ctx.Changed(key, Event::kString, "append");
  ctx.reply().Integer(length);
  return Ok();
}

Status StrLen(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(args.String()));
  ctx.reply().Integer(LengthOf(entry));
  return Ok();
}

Status SetRange(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const int64_t offset = args.Integer();
  const std::string_view patch = args.String();
  REDOUBT_TRY(args.Finish());
  if (offset < 0) return ErrorText{"ERR offset is out of range"};
  REDOUBT_TRY_ASSIGN(Entry * entry, ctx.db().StringForWrite(key));
  size_t length = LengthOf(entry);
  if (!patch.empty()) {
    REDOUBT_TRY(CheckLength(ctx, offset + patch.size()));
    length = std::max(length, offset + patch.size());
    RawString& text =
        ctx.db().MakeRaw(entry != nullptr ? *entry : ctx.db().Add(Entry::OfRaw(key, RawString())));
    text.Resize(length);
    patch.copy(text.data() + offset, patch.size());
    ctx.Changed(key, Event::kString, "setrange");
  }
  ctx.reply().Integer(length);
  return Ok();
}

Status GetRange(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const int64_t start = args.Integer();
  const int64_t end = args.Integer();
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const Entry* entry, ctx.db().ReadString(key));
  NumberBuffer digits;
  const std::string_view text = entry != nullptr ? entry->text(digits) : "";
  // Unlike in a list, an end before the beginning is moved up to the first byte.
  const auto resolve = [&](int64_t index) -> size_t {
    return index >= 0 ? index : std::max<int64_t>(0, index + std::ssize(text));
  };
  const size_t first = resolve(start);
  const size_t last = resolve(end);
  const bool empty = (start < 0 && end < start) || first > last || first >= text.size();
  ctx.reply().Bulk(empty ? "" : text.substr(first, last - first + 1));
  return Ok();
}

constexpr uint32_t kStringGrows = kWrite | kDenyOom;
constexpr KeySpec kStringRead = KeyAt(1, key::kRO | key::kAccess);
constexpr KeySpec kStringModify = KeyAt(1, key::kRW | key::kAccess | key::kUpdate);
constexpr KeySpec kReplace = KeyAt(1, key::kOW | key::kUpdate);

// clang-format off
constexpr CommandSpec kStringCommands[] = {
    {"append", 3, kStringGrows | kFast, acl::kString, {KeyAt(1, key::kRW | key::kInsert)}, Append,
     "Adds bytes to the end of a string."},
    {"decr", 2, kStringGrows | kFast, acl::kString, {kStringModify}, Incr<-1>,
     "Takes one from a counter."},
    {"decrby", 3, kStringGrows | kFast, acl::kString, {kStringModify}, IncrBy<-1>,
     "Takes an amount from a counter."},
    {"delex", -2, kWrite | kFast, acl::kString, {KeyAt(1, key::kRW | key::kDelete)}, DelEx,
     "Deletes a key, perhaps on a condition about its string."},
    {"delifeq", 3, kWrite | kFast, acl::kString, {KeyAt(1, key::kRM | key::kDelete)}, DelIfEq,
     "Deletes a key if it holds this string."},
    {"digest", 2, kReadOnly | kFast, acl::kString, {kStringRead}, Digest,
     "Gives a hash of a string, to compare it by."},
    {"get", 2, kReadOnly | kFast, acl::kString, {kStringRead}, Get,
     "Reads a string."},
    {"getdel", 2, kWrite | kFast, acl::kString, {KeyAt(1, key::kRW | key::kAccess | key::kDelete)},
     GetDel, "Reads a string and deletes its key."},
    {"getex", -2, kWrite | kFast, acl::kString, {kStringModify}, GetEx,
     "Reads a string and changes when it expires."},
    {"getrange", 4, kReadOnly, acl::kString, {kStringRead}, GetRange,
     "Reads part of a string."},
    {"getset", 3, kStringGrows | kFast, acl::kString, {kStringModify}, GetSet,
     "Stores a string and gives the one before."},
    {"incr", 2, kStringGrows | kFast, acl::kString, {kStringModify}, Incr<1>,
     "Adds one to a counter."},
    {"incrby", 3, kStringGrows | kFast, acl::kString, {kStringModify}, IncrBy<1>,
     "Adds an amount to a counter."},
    {"incrbyfloat", 3, kStringGrows | kFast, acl::kString, {kStringModify}, IncrByFloat,
     "Adds a fractional amount to a number."},
    {"mget", -2, kReadOnly | kFast, acl::kString, {KeysFrom(1, key::kRO | key::kAccess)}, MGet,
     "Reads several strings.", "request_policy:multi_shard"},
    {"mset", -3, kStringGrows, acl::kString, {KeysFrom(1, key::kOW | key::kUpdate, -1, 2)}, MSet,
     "Stores several strings at once.", "request_policy:multi_shard response_policy:all_succeeded"},
    {"msetex", -4, kStringGrows, acl::kString, {CountedKeysAt(1, key::kOW | key::kUpdate, 2)}, MSetEx,
     "Stores several strings at once, perhaps on a condition or for a time.",
     "request_policy:multi_shard response_policy:all_succeeded"},
    {"msetnx", -3, kStringGrows, acl::kString, {KeysFrom(1, key::kOW | key::kInsert, -1, 2)}, MSetNx,
     "Stores several strings if all their keys are free."},
    {"psetex", 4, kStringGrows, acl::kString, {kReplace}, SetEx<kPx>,
     "Stores a string for some milliseconds."},
    {"set", -3, kStringGrows, acl::kString,
     {KeyAt(1, key::kRW | key::kAccess | key::kUpdate | key::kVariableFlags)}, Set,
     "Stores a string, perhaps on a condition or for a time."},
    {"setex", 4, kStringGrows, acl::kString, {kReplace}, SetEx<kEx>,
     "Stores a string for some seconds."},
    {"setnx", 3, kStringGrows | kFast, acl::kString, {KeyAt(1, key::kOW | key::kInsert)}, MSetNx,
     "Stores a string if its key is free."},
    {"setrange", 4, kStringGrows, acl::kString, {KeyAt(1, key::kRW | key::kUpdate)}, SetRange,
     "Writes over part of a string."},
    {"strlen", 2, kReadOnly | kFast, acl::kString, {KeyAt(1, key::kRO)}, StrLen,
     "Counts a string's bytes."},
    {"substr", 4, kReadOnly, acl::kString, {kStringRead}, GetRange,
     "The old name of GETRANGE."},
};
// clang-format on

}  // namespace

CommandFamily StringCommands() { return {"string", kStringCommands}; }

}  // namespace redoubt
