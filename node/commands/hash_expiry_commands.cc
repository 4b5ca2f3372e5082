// The commands that take `FIELDS count field...`, most of which are about deadlines.
//
// The errors, and the order in which they are found, are Redis's. Options that only Valkey has are
// taken too, since its masters send them. Effects that need no deadline are HSET and HDEL.
#include <fmt/format.h>

#include <algorithm>

#include "node/commands/expiry_time.h"
#include "node/commands/families.h"
#include "node/commands/hash_support.h"

namespace redoubt {
namespace {

// Redis takes no later deadline in a command, so a Redis replica would not either.
constexpr UnixMillis kLatestDeadline = (UnixMillis{1} << 46) - 1;
constexpr ErrorText kBadFieldCount{"ERR Number of fields must be a positive integer"};

// What these commands answer for each field.
enum FieldOutcome : int64_t {
  kNoSuchField = -2,
  kHasNoDeadline = -1,
  kConditionUnmet = 0,
  kDeadlineChanged = 1,
  kFieldDeleted = 2,
};

Result<Args> ReadFieldList(ArgParser& args, ErrorText bad_count = kBadFieldCount) {
  if (!args.Keyword("fields"))
    return ErrorText{"ERR Mandatory argument FIELDS is missing or not at the right position"};
  const int64_t count = args.IntegerIn(1, INT64_MAX, bad_count);
  REDOUBT_TRY(args.Check());
  if (std::cmp_not_equal(count, args.remaining()))
    return ErrorText{"ERR The `numfields` parameter must match the number of arguments"};
  return args.Rest();
}

Result<UnixMillis> ReadDeadline(const CommandContext& ctx, ArgParser& args, TimeUnit unit) {
  const int64_t count = args.Integer();
  REDOUBT_TRY(args.Check());
  if (count < 0) return ErrorText{"ERR invalid expire time, must be >= 0"};
  std::optional<int64_t> time = CheckedMultiply(count, unit.millis);
  if (time && !unit.absolute) time = CheckedAdd(*time, ctx.now());
  // A Valkey master has no such limit.
  if (!time || (*time > kLatestDeadline && !ctx.keyspace().caller().replaying))
    return Error("ERR invalid expire time in '{}' command", ctx.name());
  return std::max<UnixMillis>(*time, 1);
}

const TimeUnit* ReadTimeUnit(ArgParser& args) {
  return args.Keyword("ex")     ? &kEx
         : args.Keyword("px")   ? &kPx
         : args.Keyword("exat") ? &kExAt
         : args.Keyword("pxat") ? &kPxAt
                                : nullptr;
}

// A replica keeps a field even if its deadline has passed, until its master deletes it.
bool DeletesAtOnce(const CommandContext& ctx, UnixMillis deadline) {
  return deadline > kKeepDeadline && deadline <= ctx.now() && !ctx.keyspace().caller().replaying;
}

Status CheckDeadline(const CommandContext& ctx, UnixMillis deadline) {
  const bool stays = deadline > kKeepDeadline && !DeletesAtOnce(ctx, deadline);
  return stays ? CheckDeadlinesAllowed(ctx.keyspace()) : Ok();
}

// It allocates nothing for a command of a few fields.
using EffectWords = fmt::basic_memory_buffer<std::string_view, 16>;

void ReplicateWith(CommandContext& ctx, std::initializer_list<std::string_view> head, Args rest) {
  if (!ctx.replicating()) return;
  EffectWords words;
  words.append(head.begin(), head.end());
  words.append(rest.data(), rest.data() + rest.size());
  ctx.ReplicateAs(Args(words.data(), words.size()));
}

// Gives fields of a hash one deadline, takes theirs away, or deletes them if it has passed.
class DeadlineChange {
 public:
  DeadlineChange(CommandContext& ctx, HashChange& change, UnixMillis deadline)
      : ctx_(ctx), change_(change), deadline_(deadline), deletes_(DeletesAtOnce(ctx, deadline)) {}

  // `old` is the deadline of the field, which exists.
  FieldOutcome Apply(std::string_view name, UnixMillis old) {
    if (deadline_ == kNoExpiry && old == kNoExpiry) return kHasNoDeadline;
    deletes_ ? void(change_.hash()->Remove(name)) : change_.hash()->SetDeadline(name, deadline_);
    changed_.push_back(name);
    return deletes_ ? kFieldDeleted : kDeadlineChanged;
  }

  void Finish() {
    const Args names(changed_.data(), changed_.size());
    if (names.empty()) return;
    const std::string_view key = change_.key();
    NumberBuffer count_digits;
    NumberBuffer time_digits;
    const std::string_view count = FormatInteger(std::ssize(names), count_digits);
    if (deletes_) {
      ReplicateWith(ctx_, {"HDEL", key}, names);
    } else if (deadline_ == kNoExpiry) {
      ReplicateWith(ctx_, {"HPERSIST", key, "FIELDS", count}, names);
    } else {
      ReplicateWith(
          ctx_, {"HPEXPIREAT", key, FormatInteger(deadline_, time_digits), "FIELDS", count}, names);
    }
    const std::string_view event = deletes_                 ? "hdel"
                                   : deadline_ == kNoExpiry ? "hpersist"
                                                            : "hexpire";
    ElementsChanged(ctx_, key, Event::kHash, event, names.size());
    change_.Finish();
  }

 private:
  CommandContext& ctx_;
  HashChange& change_;
  const UnixMillis deadline_;
  const bool deletes_;
  EffectWords changed_;
};

void ChangeDeadlines(CommandContext& ctx, HashChange& change, Args names, UnixMillis deadline,
                     ExpiryConditions conditions) {
  change.RemoveExpired(names);
  DeadlineChange deadlines(ctx, change, deadline);
  ctx.reply().Array(names.size());
  for (const std::string_view name : names) {
    const std::optional<HashField> field = change.Find(name);
    ctx.reply().Integer(!field ? kNoSuchField
                        : conditions.Allow(field->deadline, deadline)
                            ? deadlines.Apply(name, field->deadline)
                            : kConditionUnmet);
  }
  deadlines.Finish();
}

template <const TimeUnit& kUnit>
Status HExpire(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  REDOUBT_TRY(change.Open());
  REDOUBT_TRY_ASSIGN(const UnixMillis deadline, ReadDeadline(ctx, args, kUnit));
  ExpiryConditions conditions;
  conditions.Read(args);
  REDOUBT_TRY_ASSIGN(const Args names,
                     ReadFieldList(args, {"ERR Parameter `numFields` should be greater than 0"}));
  REDOUBT_TRY(conditions.Check());
  REDOUBT_TRY(CheckDeadline(ctx, deadline));
  ChangeDeadlines(ctx, change, names, deadline, conditions);
  return Ok();
}

Status HPersist(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  REDOUBT_TRY(change.Open());
  REDOUBT_TRY_ASSIGN(const Args names, ReadFieldList(args));
  ChangeDeadlines(ctx, change, names, kNoExpiry, {});
  return Ok();
}

template <const TimeUnit& kUnit>
Status HTtl(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const Entry* const entry, ReadHashEntry(ctx, args.String()));
  REDOUBT_TRY_ASSIGN(const Args names, ReadFieldList(args));
  const HashValue* const hash = WithoutExpired(ctx, entry, names);
  ctx.reply().Array(names.size());
  for (const std::string_view name : names) {
    const std::optional<HashField> field = FindLiveField(ctx.keyspace(), hash, name);
    if (!field || field->deadline == kNoExpiry) {
      ctx.reply().Integer(field ? kHasNoDeadline : kNoSuchField);
      continue;
    }
    // Redis rounds these up, though it rounds a key's TTL to the nearest second.
    const UnixMillis origin = kUnit.absolute ? 0 : ctx.now();
    const uint64_t millis = std::max(field->deadline, origin) - origin;
    ctx.reply().Integer(static_cast<int64_t>((millis + kUnit.millis - 1) / kUnit.millis));
  }
  return Ok();
}

// Replies with the fields' values, and then gives each `deadline`, which may be kKeepDeadline.
void GetAndChange(CommandContext& ctx, HashChange& change, Args names, UnixMillis deadline) {
  change.RemoveExpired(names);
  DeadlineChange deadlines(ctx, change, deadline);
  ctx.reply().Array(names.size());
  for (const std::string_view name : names) {
    const std::optional<HashField> field = change.Find(name);
    field ? ReplyElement(ctx.reply(), field->value) : ctx.reply().Null();
    if (field && deadline != kKeepDeadline) deadlines.Apply(name, field->deadline);
  }
  deadlines.Finish();
}

Status HGetEx(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  REDOUBT_TRY(change.Open());
  UnixMillis deadline = kKeepDeadline;
  if (const TimeUnit* const unit = ReadTimeUnit(args)) {
    if (args.remaining() < 3) return errors::WrongArity(ctx.name());
    REDOUBT_TRY_ASSIGN(deadline, ReadDeadline(ctx, args, *unit));
  } else if (args.Keyword("persist")) {
    deadline = kNoExpiry;
  }
  REDOUBT_TRY_ASSIGN(const Args names, ReadFieldList(args));
  REDOUBT_TRY(CheckDeadline(ctx, deadline));
  GetAndChange(ctx, change, names, deadline);
  return Ok();
}

Status HGetDel(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  REDOUBT_TRY(change.Open());
  REDOUBT_TRY_ASSIGN(const Args names, ReadFieldList(args));
  change.RemoveExpired(names);
  EffectWords removed;
  ctx.reply().Array(names.size());
  for (const std::string_view name : names) {
    const std::optional<HashField> field = change.Find(name);
    field ? ReplyElement(ctx.reply(), field->value) : ctx.reply().Null();
    if (field && change.hash()->Remove(name)) removed.push_back(name);
  }
  if (removed.size() == 0) return Ok();
  ReplicateWith(ctx, {"HDEL", change.key()}, Args(removed.data(), removed.size()));
  ElementsChanged(ctx, change.key(), Event::kHash, "hdel", removed.size());
  change.Finish();
  return Ok();
}

struct HSetExRequest {
  Status Read(const CommandContext& ctx, ArgParser& args) {
    while (!args.Keyword("fields")) {
      if (args.AtEnd()) return errors::WrongArity(ctx.name());
      REDOUBT_TRY(ReadOption(ctx, args));
    }
    if (args.remaining() < 3) return errors::WrongArity(ctx.name());
    const int64_t count = args.IntegerIn(1, INT32_MAX, {"ERR invalid number of fields"});
    REDOUBT_TRY(args.Check());
    pairs = args.Rest();
    return std::cmp_equal(pairs.size(), 2 * count) ? Ok() : errors::WrongArity(ctx.name());
  }

  Status ReadOption(const CommandContext& ctx, ArgParser& args) {
    if (const TimeUnit* const unit = ReadTimeUnit(args); unit || args.Keyword("keepttl")) {
      if (deadline != kNoExpiry)
        return ErrorText{
            "ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified"};
      deadline = kKeepDeadline;
      if (unit == nullptr) return Ok();
      if (args.AtEnd()) return ErrorText{"ERR missing expire time"};
      REDOUBT_TRY_ASSIGN(deadline, ReadDeadline(ctx, args, *unit));
    } else if (const bool fxx = args.Keyword("fxx"); fxx || args.Keyword("fnx")) {
      if (fields_exist) return ErrorText{"ERR Only one of FXX or FNX arguments can be specified"};
      fields_exist = fxx;
    } else if (const bool xx = args.Keyword("xx"); xx || args.Keyword("nx")) {
      if (key_exists == !xx) return errors::kSyntax;
      key_exists = xx;
    } else {
      return Error("ERR unknown argument: {}", args.Peek().substr(0, 128));
    }
    return Ok();
  }

  bool IsMetBy(const HashChange& change) const {
    if (key_exists && *key_exists != (change.hash() != nullptr)) return false;
    for (size_t i = 0; fields_exist && i < pairs.size(); i += 2) {
      if (change.Find(pairs[i]).has_value() != *fields_exist) return false;
    }
    return true;
  }

  UnixMillis deadline = kNoExpiry;
  std::optional<bool> fields_exist;
  std::optional<bool> key_exists;
  Args pairs;
};

void ReplicateHSetEx(CommandContext& ctx, std::string_view key, Args pairs, UnixMillis deadline) {
  NumberBuffer count_digits;
  NumberBuffer time_digits;
  const std::string_view count = FormatInteger(std::ssize(pairs) / 2, count_digits);
  if (deadline == kNoExpiry) return ReplicateWith(ctx, {"HSET", key}, pairs);
  if (deadline == kKeepDeadline)
    return ReplicateWith(ctx, {"HSETEX", key, "KEEPTTL", "FIELDS", count}, pairs);
  ReplicateWith(ctx, {"HSETEX", key, "PXAT", FormatInteger(deadline, time_digits), "FIELDS", count},
                pairs);
}

// Subscribers hear that the fields were stored and then deleted, as they do from Redis.
void SetExpired(CommandContext& ctx, HashChange& change, Args pairs) {
  HashValue& hash = change.HashOrAdd();
  EffectWords names;
  for (size_t i = 0; i < pairs.size(); i += 2) {
    hash.Remove(pairs[i]);
    names.push_back(pairs[i]);
  }
  ElementsChanged(ctx, change.key(), Event::kHash, "hset", names.size());
  ctx.Notify(change.key(), Event::kHash, "hdel");
  ReplicateWith(ctx, {"HDEL", change.key()}, Args(names.data(), names.size()));
}

void SetWithDeadline(CommandContext& ctx, HashChange& change, Args pairs, UnixMillis deadline) {
  HashValue& hash = change.HashOrAdd();
  if (deadline == kKeepDeadline && !hash.has_deadlines()) deadline = kNoExpiry;
  hash.Reserve(pairs.size() / 2, ctx.limits());
  for (size_t i = 0; i < pairs.size(); i += 2)
    hash.Set(pairs[i], pairs[i + 1], ctx.limits(), deadline);
  ElementsChanged(ctx, change.key(), Event::kHash, "hset", pairs.size() / 2);
  if (deadline > kKeepDeadline) ctx.Notify(change.key(), Event::kHash, "hexpire");
  if (ctx.replicating()) ReplicateHSetEx(ctx, change.key(), pairs, deadline);
}

Status HSetEx(CommandContext& ctx, ArgParser& args) {
  HashChange change(ctx, args.String());
  HSetExRequest request;
  REDOUBT_TRY(request.Read(ctx, args));
  REDOUBT_TRY(change.Open());
  REDOUBT_TRY(CheckDeadline(ctx, request.deadline));
  change.RemoveExpired(request.pairs, 2);
  const bool applies = request.IsMetBy(change);
  if (applies) {
    DeletesAtOnce(ctx, request.deadline)
        ? SetExpired(ctx, change, request.pairs)
        : SetWithDeadline(ctx, change, request.pairs, request.deadline);
    change.Finish();
  }
  ctx.reply().Integer(applies);
  return Ok();
}

constexpr KeySpec kFieldsRead = KeyAt(1, key::kRO | key::kAccess);
constexpr KeySpec kFieldsUpdated = KeyAt(1, key::kRW | key::kUpdate);

// clang-format off
constexpr CommandSpec kHashExpiryCommands[] = {
    {"hexpire", -6, kWrite | kFast, acl::kHash, {kFieldsUpdated}, HExpire<kEx>,
     "Makes fields expire after some seconds."},
    {"hexpireat", -6, kWrite | kFast, acl::kHash, {kFieldsUpdated}, HExpire<kExAt>,
     "Makes fields expire at a Unix time in seconds."},
    {"hexpiretime", -5, kReadOnly | kFast, acl::kHash, {kFieldsRead}, HTtl<kExAt>,
     "Tells the Unix time in seconds at which each field expires."},
    {"hgetdel", -5, kWrite | kFast, acl::kHash, {KeyAt(1, key::kRW | key::kAccess | key::kDelete)},
     HGetDel, "Reads fields and takes them out of their hash."},
    {"hgetex", -5, kWrite | kFast, acl::kHash, {KeyAt(1, key::kRW | key::kAccess | key::kUpdate)},
     HGetEx, "Reads fields, and may change when they expire."},
    {"hpersist", -5, kWrite | kFast, acl::kHash, {kFieldsUpdated}, HPersist,
     "Stops fields from expiring."},
    {"hpexpire", -6, kWrite | kFast, acl::kHash, {kFieldsUpdated}, HExpire<kPx>,
     "Makes fields expire after some milliseconds."},
    {"hpexpireat", -6, kWrite | kFast, acl::kHash, {kFieldsUpdated}, HExpire<kPxAt>,
     "Makes fields expire at a Unix time in milliseconds."},
    {"hpexpiretime", -5, kReadOnly | kFast, acl::kHash, {kFieldsRead}, HTtl<kPxAt>,
     "Tells the Unix time in milliseconds at which each field expires."},
    {"hpttl", -5, kReadOnly | kFast, acl::kHash, {kFieldsRead}, HTtl<kPx>,
     "Tells how many milliseconds each field has left.", "nondeterministic_output"},
    {"hsetex", -6, kWrite | kDenyOom | kFast, acl::kHash, {kFieldsUpdated}, HSetEx,
     "Stores fields in a hash, and may set when they expire."},
    {"httl", -5, kReadOnly | kFast, acl::kHash, {kFieldsRead}, HTtl<kEx>,
     "Tells how many seconds each field has left.", "nondeterministic_output"},
};
// clang-format on

}  // namespace

CommandFamily HashExpiryCommands() { return {"hash", kHashExpiryCommands}; }

}  // namespace redoubt
