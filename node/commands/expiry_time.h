#pragma once

#include <cstdint>
#include <string_view>

#include "node/commands/context.h"

namespace redoubt {

// The four ways in which commands give an expiry time.
struct TimeUnit {
  int64_t millis;
  bool absolute;
};
inline constexpr TimeUnit kEx{1000, false};
inline constexpr TimeUnit kPx{1, false};
inline constexpr TimeUnit kExAt{1000, true};
inline constexpr TimeUnit kPxAt{1, true};

// The options NX, XX, GT and LT of the commands that set an expiry time.
struct ExpiryConditions {
  bool nx = false;
  bool xx = false;
  bool gt = false;
  bool lt = false;

  // It stops before the first other word.
  void Read(ArgParser& args);
  Status Check() const;
  // No expiry time counts as later than any other.
  bool Allow(UnixMillis old, UnixMillis time) const {
    if (old == kNoExpiry) return !xx && !gt;
    return !nx && (!gt || time > old) && (!lt || time < old);
  }
};

Result<UnixMillis> ToExpiryTime(const CommandContext& ctx, std::string_view amount, TimeUnit unit,
                                bool must_be_positive);

// Gives an entry its expiry time or, if that has come, deletes it. Announces and replicates both.
void ExpireAt(CommandContext& ctx, std::string_view key, Entry& entry, UnixMillis time);

// False if the entry had no expiry time to take away.
bool Persist(CommandContext& ctx, std::string_view key, Entry& entry);

}  // namespace redoubt
