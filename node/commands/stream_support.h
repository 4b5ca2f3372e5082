// What the stream commands share: ids as arguments, entries as replies, and finding a group.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "node/commands/context.h"
#include "node/keyspace/stream_value.h"

namespace redoubt {

inline constexpr ErrorText kInvalidStreamId{
    "ERR Invalid stream ID specified as stream command argument"};

// "ms-seq", or "ms" with `default_seq`.
std::optional<StreamId> ParseStreamId(std::string_view text, uint64_t default_seq = 0);
// Also "-" and "+", the lowest and the highest.
std::optional<StreamId> ParseStreamBound(std::string_view text, uint64_t default_seq = 0);

// These leave a failure in `args`.
StreamId ReadStreamId(ArgParser& args);
// The ends of a range, as inclusive ids. A "(" in front excludes the id itself.
StreamId ReadRangeStart(ArgParser& args);
StreamId ReadRangeEnd(ArgParser& args);
// Fails unless every one of `texts` is an id.
Status CheckStreamIds(Args texts);

void ReplyStreamId(RespWriter& reply, StreamId id);
void ReplyStreamEntry(RespWriter& reply, const StreamEntry& entry);
// The same without the array around the two.
void ReplyIdAndFields(RespWriter& reply, const StreamEntry& entry);

struct StreamRange {
  StreamId low;
  StreamId high = StreamId::Max();
  size_t limit = SIZE_MAX;  // At least 1.
  bool descending = false;
};
// An array of entries.
void ReplyStreamRange(RespWriter& reply, const StreamValue& stream, const StreamRange& range);

struct FoundGroup {
  StreamValue* stream;
  ConsumerGroup* group;
};

// For options of XGROUP and XINFO that make no sense.
Status BadSubcommandSyntax(const CommandContext& ctx);
Status NoSuchGroup(std::string_view key, std::string_view group);
Status NoSuchKeyOrGroup(std::string_view key, std::string_view group);

// Changes a consumer group for one command, and replicates each change in a form that reads no
// clock. Redis's replicas take the same forms.
class GroupEditor {
 public:
  GroupEditor(CommandContext& ctx, std::string_view key, std::string_view name,
              ConsumerGroup& group)
      : ctx_(ctx), key_(key), name_(name), group_(group) {}

  // From now on consumers keep their times; see Consumer::kRebuildingClaim.
  void SetRebuilding() { rebuilding_ = true; }
  bool rebuilding() const { return rebuilding_; }

  // Creates the consumer if need be, and marks it as seen now.
  Consumer& Visit(std::string_view consumer);
  void Deliver(StreamId id, Consumer& consumer, UnixMillis at, int64_t deliveries);
  // For an id whose entry is gone from the stream.
  void Forget(StreamId id);
  // Call it after changing last_delivered or entries_read.
  void NoteMoved();

 private:
  CommandContext& ctx_;
  std::string_view key_;
  std::string_view name_;
  ConsumerGroup& group_;
  bool rebuilding_ = false;
};

// One more, short of overflow: XCLAIM can set any count.
inline int64_t NextDelivery(int64_t deliveries) {
  return CheckedAdd(deliveries, 1).value_or(deliveries);
}

// Never negative, and safe for any `since` that an RDB file may hold.
inline int64_t MillisSince(UnixMillis since, UnixMillis now) {
  return since < now ? now - (since < 0 ? 0 : since) : 0;
}

}  // namespace redoubt
