#include "node/commands/expiry_time.h"

#include <algorithm>

namespace redoubt {

void ExpiryConditions::Read(ArgParser& args) {
  while (bool* const flag = args.Keyword("nx")   ? &nx
                            : args.Keyword("xx") ? &xx
                            : args.Keyword("gt") ? &gt
                            : args.Keyword("lt") ? &lt
                                                 : nullptr) {
    *flag = true;
  }
}

Status ExpiryConditions::Check() const {
  if (nx && (xx || gt || lt))
    return ErrorText{"ERR NX and XX, GT or LT options at the same time are not compatible"};
  if (gt && lt) return ErrorText{"ERR GT and LT options at the same time are not compatible"};
  return Ok();
}

Result<UnixMillis> ToExpiryTime(const CommandContext& ctx, std::string_view amount, TimeUnit unit,
                                bool must_be_positive) {
  const std::optional<int64_t> count = ParseInteger(amount);
  if (!count) return errors::kNotInteger;
  std::optional<int64_t> time = CheckedMultiply(*count, unit.millis);
  if (time && !unit.absolute) time = CheckedAdd(*time, ctx.now());
  if (!time || (must_be_positive && *count <= 0))
    return Error("ERR invalid expire time in '{}' command", ctx.name());
  return std::max(*time, kNoExpiry + 1);
}

void ExpireAt(CommandContext& ctx, std::string_view key, Entry& entry, UnixMillis time) {
  // A replica keeps the key even if the time has passed, until its master deletes it.
  if (time <= ctx.now() && !ctx.keyspace().caller().replaying) {
    LazyFreer& freer = ctx.keyspace().freer();
    freer.Free(ctx.db().Extract(entry), freer.settings.expire);
    ctx.Changed(key, Event::kGeneric, "del");
    return ctx.ReplicateAs({freer.settings.expire ? "UNLINK" : "DEL", key});
  }
  ctx.db().SetExpiry(entry, time);
  ctx.Changed(key, Event::kGeneric, "expire");
  NumberBuffer digits;
  ctx.ReplicateAs({"PEXPIREAT", key, FormatInteger(time, digits)});
}

bool Persist(CommandContext& ctx, std::string_view key, Entry& entry) {
  if (!entry.has_expiry()) return false;
  ctx.db().SetExpiry(entry, kNoExpiry);
  ctx.Changed(key, Event::kGeneric, "persist");
  ctx.ReplicateAs({"PERSIST", key});
  return true;
}

}  // namespace redoubt
