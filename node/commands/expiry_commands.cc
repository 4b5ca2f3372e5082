#include <algorithm>

#include "node/commands/context.h"
#include "node/commands/expiry_time.h"
#include "node/commands/families.h"

namespace redoubt {
namespace {

template <const TimeUnit& kUnit>
Status Expire(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view amount = args.String();
  ExpiryConditions conditions;
  conditions.Read(args);
  if (!args.AtEnd()) return Error("ERR Unsupported option {}", args.Peek());
  REDOUBT_TRY(conditions.Check());
  REDOUBT_TRY_ASSIGN(const UnixMillis time,
                     ToExpiryTime(ctx, amount, kUnit, /*must_be_positive=*/false));
  Entry* entry = ctx.db().ForWrite(key);
  const bool applies = entry != nullptr && conditions.Allow(entry->expiry(), time);
  if (applies) ExpireAt(ctx, key, *entry, time);
  ctx.reply().Integer(applies ? 1 : 0);
  return Ok();
}

template <const TimeUnit& kUnit>
Status Ttl(CommandContext& ctx, ArgParser& args) {
  const Entry* entry = ctx.db().Inspect(args.String());
  if (entry == nullptr || !entry->has_expiry()) {
    ctx.reply().Integer(entry == nullptr ? -2 : -1);
    return Ok();
  }
  const UnixMillis origin = kUnit.absolute ? 0 : ctx.now();
  const uint64_t millis = std::max(entry->expiry(), origin) - origin;
  ctx.reply().Integer(static_cast<int64_t>((millis + kUnit.millis / 2) / kUnit.millis));
  return Ok();
}

Status PersistKey(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  Entry* entry = ctx.db().ForWrite(key);
  ctx.reply().Integer(entry != nullptr && Persist(ctx, key, *entry) ? 1 : 0);
  return Ok();
}

constexpr KeySpec kUpdated = KeyAt(1, key::kRW | key::kUpdate);
constexpr KeySpec kRead = KeyAt(1, key::kRO | key::kAccess);

// clang-format off
constexpr CommandSpec kExpiryCommands[] = {
    {"expire", -3, kWrite | kFast, acl::kKeyspace, {kUpdated}, Expire<kEx>,
     "Makes a key expire after some seconds."},
    {"expireat", -3, kWrite | kFast, acl::kKeyspace, {kUpdated}, Expire<kExAt>,
     "Makes a key expire at a Unix time in seconds."},
    {"expiretime", 2, kReadOnly | kFast, acl::kKeyspace, {kRead}, Ttl<kExAt>,
     "Tells the Unix time in seconds at which a key expires."},
    {"persist", 2, kWrite | kFast, acl::kKeyspace, {kUpdated}, PersistKey,
     "Stops a key from expiring."},
    {"pexpire", -3, kWrite | kFast, acl::kKeyspace, {kUpdated}, Expire<kPx>,
     "Makes a key expire after some milliseconds."},
    {"pexpireat", -3, kWrite | kFast, acl::kKeyspace, {kUpdated}, Expire<kPxAt>,
     "Makes a key expire at a Unix time in milliseconds."},
    {"pexpiretime", 2, kReadOnly | kFast, acl::kKeyspace, {kRead}, Ttl<kPxAt>,
     "Tells the Unix time in milliseconds at which a key expires."},
    {"pttl", 2, kReadOnly | kFast, acl::kKeyspace, {kRead}, Ttl<kPx>,
     "Tells how many milliseconds a key has left.", "nondeterministic_output"},
    {"ttl", 2, kReadOnly | kFast, acl::kKeyspace, {kRead}, Ttl<kEx>,
     "Tells how many seconds a key has left.", "nondeterministic_output"},
};
// clang-format on

}  // namespace

CommandFamily ExpiryCommands() { return {"generic", kExpiryCommands}; }

}  // namespace redoubt
