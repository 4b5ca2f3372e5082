#include "node/commands/stream_idle_entries.h"

#include <algorithm>
#include <functional>
#include <utility>
#include <vector>

namespace redoubt {

void ReplyClaimedEntry(RespWriter& reply, const StreamEntry& entry, int64_t idle_millis,
                       int64_t deliveries) {
  reply.Array(4);
  ReplyIdAndFields(reply, entry);
  reply.Integer(idle_millis);
  reply.Integer(deliveries);
}

// Pending entries have no index by time, which would cost memory in every group. The group's
// `no_delivery_before` spares the search in the usual case that no entry has been left idle.
size_t ClaimIdleEntries(CommandContext& ctx, const StreamValue& stream, ConsumerGroup& group,
                        GroupEditor& editor, Consumer& consumer, IdleClaim claim) {
  const UnixMillis now = ctx.now();
  if (MillisSince(group.no_delivery_before, now) < claim.min_idle_millis) return 0;

  UnixMillis earliest_left = now;
  std::vector<std::pair<UnixMillis, StreamId>> idle;
  for (const auto* item = group.pending().first(); item != nullptr; item = item->next()) {
    const UnixMillis at = item->value.delivered_at;
    if (MillisSince(at, now) >= claim.min_idle_millis) {
      idle.emplace_back(at, item->id());
    } else {
      earliest_left = std::min(earliest_left, at);
    }
  }

  size_t claimed = 0;
  std::ranges::make_heap(idle, std::greater());
  for (; !idle.empty() && claimed < claim.limit; idle.pop_back()) {
    std::ranges::pop_heap(idle, std::greater());
    const auto [at, id] = idle.back();
    if (const std::optional<StreamEntry> entry = stream.Find(id)) {
      const int64_t deliveries = group.pending().Find(id)->value.deliveries;
      ReplyClaimedEntry(ctx.reply(), *entry, MillisSince(at, now), deliveries);
      editor.Deliver(id, consumer, now, NextDelivery(deliveries));
      ++claimed;
    } else {
      editor.Forget(id);
    }
  }
  group.no_delivery_before = idle.empty() ? earliest_left : std::min(earliest_left, idle[0].first);
  if (claimed > 0) consumer.active_at = now;
  return claimed;
}

std::optional<int64_t> MillisUntilIdle(const ConsumerGroup& group, int64_t min_idle_millis,
                                       UnixMillis now) {
  if (group.pending().empty()) return std::nullopt;
  return std::max<int64_t>(min_idle_millis - MillisSince(group.no_delivery_before, now), 1);
}

}  // namespace redoubt
