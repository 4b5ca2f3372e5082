// XREADGROUP's CLAIM option: taking over the pending entries that have been idle for longest.
#pragma once

#include <cstddef>
#include <optional>

#include "node/commands/stream_support.h"

namespace redoubt {

// An entry as XREADGROUP gives it under CLAIM. Both numbers are those from before this delivery.
void ReplyClaimedEntry(RespWriter& reply, const StreamEntry& entry, int64_t idle_millis,
                       int64_t deliveries);

struct IdleClaim {
  int64_t min_idle_millis;
  size_t limit;
};

// Delivers such entries to `consumer`, writes each into the reply, and returns their number. As in
// XAUTOCLAIM, an id whose entry is gone from the stream stops being pending.
size_t ClaimIdleEntries(CommandContext& ctx, const StreamValue& stream, ConsumerGroup& group,
                        GroupEditor& editor, Consumer& consumer, IdleClaim claim);

// After a ClaimIdleEntries that found nothing: how long it is at least until it could find
// something. Nothing if no entry is pending.
std::optional<int64_t> MillisUntilIdle(const ConsumerGroup& group, int64_t min_idle_millis,
                                       UnixMillis now);

}  // namespace redoubt
