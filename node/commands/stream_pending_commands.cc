// Entries that were delivered and not yet acknowledged: listing, acknowledging and claiming them.
#include <algorithm>
#include <vector>

#include "node/commands/families.h"
#include "node/commands/stream_support.h"

namespace redoubt {
namespace {

// Finds a group in order to change it. The command fails unless both key and group exist.
Result<FoundGroup> RequireGroup(CommandContext& ctx, std::string_view key, std::string_view name) {
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ReadForChange<StreamValue>(key));
  ConsumerGroup* const group = stream != nullptr ? stream->FindGroup(name) : nullptr;
  if (group == nullptr) return NoSuchKeyOrGroup(key, name);
  return FoundGroup{stream, group};
}

Status XAck(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ReadForChange<StreamValue>(args.String()));
  ConsumerGroup* const group = stream != nullptr ? stream->FindGroup(args.String()) : nullptr;
  int64_t count = 0;
  if (group != nullptr) {
    const Args ids = args.Rest();
    REDOUBT_TRY(CheckStreamIds(ids));
    for (const std::string_view id : ids) count += group->Acknowledge(*ParseStreamId(id)) ? 1 : 0;
  }
  if (count > 0) ctx.ChangedQuietly();
  ctx.reply().Integer(count);
  return Ok();
}

void ReplyPendingSummary(RespWriter& reply, const ConsumerGroup& group) {
  reply.Array(4);
  reply.Integer(std::ssize(group.pending()));
  if (group.pending().empty()) {
    reply.Null();
    reply.Null();
    reply.NullArray();
    return;
  }
  ReplyStreamId(reply, group.pending().first()->id());
  ReplyStreamId(reply, group.pending().last()->id());
  const size_t mark = reply.Mark();
  size_t owners = 0;
  for (const auto& [name, consumer] : group.consumers()) {
    if (consumer.pending().empty()) continue;
    reply.Array(2);
    reply.Bulk(name);
    reply.BulkInteger(std::ssize(consumer.pending()));
    ++owners;
  }
  reply.ArrayAt(mark, owners);
}

struct PendingQuery {
  int64_t min_idle = 0;
  StreamId low;
  StreamId high;
  int64_t limit = 0;
  std::optional<std::string_view> consumer;
};

// Like Redis, it ignores up to two arguments after the consumer.
Result<PendingQuery> ParsePendingQuery(ArgParser& args) {
  if (args.remaining() < 3 || args.remaining() > 6) return errors::kSyntax;
  PendingQuery query;
  if (args.Keyword("idle")) query.min_idle = args.Integer();
  ArgParser edges(args.Take(2));
  query.limit = args.Integer();
  REDOUBT_TRY(args.Check());
  query.low = ReadRangeStart(edges);
  query.high = ReadRangeEnd(edges);
  REDOUBT_TRY(edges.Check());
  if (!args.AtEnd()) query.consumer = args.String();
  return query;
}

const PendingEntry& EntryOf(const ConsumerGroup&, const StreamIdMap<PendingEntry>::Item& item) {
  return item.value;
}
const PendingEntry& EntryOf(const ConsumerGroup& group,
                            const StreamIdMap<std::monostate>::Item& item) {
  return group.pending().Find(item.id())->value;
}

// From a group's pending entries or from a consumer's.
template <typename T>
void ReplyPending(CommandContext& ctx, const ConsumerGroup& group, const StreamIdMap<T>& pending,
                  const PendingQuery& query) {
  RespWriter& reply = ctx.reply();
  const size_t mark = reply.Mark();
  int64_t count = 0;
  for (const auto* item = pending.Ceiling(query.low);
       item != nullptr && item->id() <= query.high && count < query.limit; item = item->next()) {
    const PendingEntry& entry = EntryOf(group, *item);
    const int64_t idle = MillisSince(entry.delivered_at, ctx.now());
    if (idle < query.min_idle) continue;
    reply.Array(4);
    ReplyStreamId(reply, item->id());
    reply.Bulk(entry.owner().name());
    reply.Integer(idle);
    reply.Integer(entry.deliveries);
    ++count;
  }
  reply.ArrayAt(mark, static_cast<size_t>(count));
}

Status XPending(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view name = args.String();
  const bool summary = args.AtEnd();
  REDOUBT_TRY_ASSIGN(const PendingQuery query, summary ? PendingQuery() : ParsePendingQuery(args));
  REDOUBT_TRY_ASSIGN(const StreamValue* stream, ctx.db().Read<StreamValue>(key));
  const ConsumerGroup* const group = stream != nullptr ? stream->FindGroup(name) : nullptr;
  if (group == nullptr) return NoSuchKeyOrGroup(key, name);
  if (summary) {
    ReplyPendingSummary(ctx.reply(), *group);
  } else if (!query.consumer) {
    ReplyPending(ctx, *group, group->pending(), query);
  } else if (const Consumer* consumer = group->FindConsumer(*query.consumer)) {
    ReplyPending(ctx, *group, consumer->pending(), query);
  } else {
    ctx.reply().Array(0);
  }
  return Ok();
}

struct ClaimOptions {
  int64_t min_idle = 0;
  UnixMillis delivered_at = -1;  // Now, if negative or in the future.
  int64_t deliveries = -1;       // Counted as usual, if negative.
  bool force = false;
  bool just_id = false;
  StreamId last_id;
};

// Hands pending entries to one consumer, and writes each into the reply.
class Claimer {
 public:
  enum class Outcome { kClaimed, kLeft, kEntryGone };

  Claimer(CommandContext& ctx, const FoundGroup& found, GroupEditor& editor,
          std::string_view consumer, const ClaimOptions& options)
      : ctx_(ctx),
        found_(found),
        editor_(editor),
        consumer_(editor.Visit(consumer)),
        options_(options) {}

  Outcome Claim(StreamId id) {
    const std::optional<StreamEntry> entry = found_.stream->Find(id);
    if (!entry) {
      editor_.Forget(id);
      return Outcome::kEntryGone;
    }
    const UnixMillis now = ctx_.now();
    const auto* const item = found_.group->pending().Find(id);
    const bool eligible = item != nullptr
                              ? MillisSince(item->value.delivered_at, now) >= options_.min_idle
                              : options_.force;
    if (!eligible) return Outcome::kLeft;

    const bool plausible = options_.delivered_at >= 0 && options_.delivered_at <= now;
    editor_.Deliver(id, consumer_, plausible ? options_.delivered_at : now,
                    DeliveriesAfter(item != nullptr ? item->value.deliveries : 1));
    if (!editor_.rebuilding()) consumer_.active_at = now;
    options_.just_id ? ReplyStreamId(ctx_.reply(), id) : ReplyStreamEntry(ctx_.reply(), *entry);
    return Outcome::kClaimed;
  }

 private:
  int64_t DeliveriesAfter(int64_t before) const {
    if (options_.deliveries >= 0) return options_.deliveries;
    return options_.just_id ? before : NextDelivery(before);
  }

  CommandContext& ctx_;
  FoundGroup found_;
  GroupEditor& editor_;
  Consumer& consumer_;
  const ClaimOptions& options_;
};

Status ReadClaimOptions(ArgParser& args, UnixMillis now, ClaimOptions& options) {
  while (!args.AtEnd()) {
    const bool has_value = args.remaining() >= 2;
    if (args.Keyword("force")) {
      options.force = true;
    } else if (args.Keyword("justid")) {
      options.just_id = true;
    } else if (has_value && args.Keyword("idle")) {
      const int64_t idle = args.Integer({"ERR Invalid IDLE option argument for XCLAIM"});
      options.delivered_at = now - std::max<int64_t>(idle, 0);
    } else if (has_value && args.Keyword("time")) {
      options.delivered_at = args.Integer({"ERR Invalid TIME option argument for XCLAIM"});
    } else if (has_value && args.Keyword("retrycount")) {
      options.deliveries = args.Integer({"ERR Invalid RETRYCOUNT option argument for XCLAIM"});
    } else if (has_value && args.Keyword("lastid")) {
      options.last_id = ReadStreamId(args);
    } else {
      return Error("ERR Unrecognized XCLAIM option '{}'", args.Peek());
    }
  }
  return args.Check();
}

Status XClaim(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view name = args.String();
  const std::string_view consumer = args.String();
  REDOUBT_TRY_ASSIGN(const FoundGroup found, RequireGroup(ctx, key, name));
  ClaimOptions options{args.Integer({"ERR Invalid min-idle-time argument for XCLAIM"})};
  std::vector<StreamId> ids;
  while (ParseStreamId(args.Peek())) ids.push_back(ReadStreamId(args));
  REDOUBT_TRY(ReadClaimOptions(args, ctx.now(), options));

  GroupEditor editor(ctx, key, name, *found.group);
  if (ctx.keyspace().caller().replaying && ctx.args()[4] == Consumer::kRebuildingClaim)
    editor.SetRebuilding();
  if (options.last_id > found.group->last_delivered) {
    found.group->last_delivered = options.last_id;
    editor.NoteMoved();
  }
  Claimer claimer(ctx, found, editor, consumer, options);
  const size_t mark = ctx.reply().Mark();
  size_t claimed = 0;
  for (const StreamId id : ids) claimed += claimer.Claim(id) == Claimer::Outcome::kClaimed ? 1 : 0;
  ctx.reply().ArrayAt(mark, claimed);
  return Ok();
}

// Claims up to `count` entries from `start` on. The reply is the next start, what was claimed, and
// the ids that were dropped because their entries are gone.
void ClaimFrom(RespWriter& reply, const ConsumerGroup& group, Claimer& claimer, StreamId start,
               size_t count) {
  // Bounds the work when few entries are idle enough.
  constexpr size_t kAttemptsPerEntry = 10;
  const size_t mark = reply.Mark();
  size_t claimed = 0;
  std::vector<StreamId> gone;
  const auto* item = group.pending().Ceiling(start);
  for (size_t attempts = count * kAttemptsPerEntry;
       item != nullptr && attempts > 0 && claimed + gone.size() < count; --attempts) {
    const StreamId id = item->id();
    const Claimer::Outcome outcome = claimer.Claim(id);
    if (outcome == Claimer::Outcome::kClaimed) ++claimed;
    if (outcome == Claimer::Outcome::kEntryGone) gone.push_back(id);
    // A claim may have moved the pending entries.
    item = id.Next() ? group.pending().Ceiling(*id.Next()) : nullptr;
  }
  const std::string next = (item != nullptr ? item->id() : StreamId()).ToString();
  reply.buffer().Insert(mark,
                        fmt::format("*3\r\n${}\r\n{}\r\n*{}\r\n", next.size(), next, claimed));
  reply.Array(gone.size());
  for (const StreamId id : gone) ReplyStreamId(reply, id);
}

Status XAutoClaim(CommandContext& ctx, ArgParser& args) {
  constexpr int64_t kMaxCount = INT64_MAX / sizeof(StreamId);
  const std::string_view key = args.String();
  const std::string_view name = args.String();
  const std::string_view consumer = args.String();
  ClaimOptions options{args.Integer({"ERR Invalid min-idle-time argument for XAUTOCLAIM"})};
  const StreamId start = ReadRangeStart(args);
  int64_t count = 100;
  while (!args.AtEnd()) {
    if (args.remaining() >= 2 && args.Keyword("count")) {
      count = args.IntegerIn(1, kMaxCount, {"ERR COUNT must be > 0"});
    } else if (args.Keyword("justid")) {
      options.just_id = true;
    } else {
      break;
    }
  }
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY_ASSIGN(const FoundGroup found, RequireGroup(ctx, key, name));
  GroupEditor editor(ctx, key, name, *found.group);
  Claimer claimer(ctx, found, editor, consumer, options);
  ClaimFrom(ctx.reply(), *found.group, claimer, start, static_cast<size_t>(count));
  return Ok();
}

constexpr KeySpec kPendingUpdate = KeyAt(1, key::kRW | key::kUpdate);

// clang-format off
constexpr CommandSpec kStreamPendingCommands[] = {
    {"xack", -4, kWrite | kFast, acl::kStream, {kPendingUpdate}, XAck,
     "Marks delivered entries as dealt with."},
    {"xautoclaim", -6, kWrite | kFast, acl::kStream, {KeyAt(1, key::kRW | key::kDelete)},
     XAutoClaim, "Takes over entries that have been pending too long.", "nondeterministic_output"},
    {"xclaim", -6, kWrite | kFast, acl::kStream, {kPendingUpdate}, XClaim,
     "Takes over pending entries by id.", "nondeterministic_output"},
    {"xpending", -3, kReadOnly, acl::kStream, {KeyAt(1, key::kRO | key::kAccess)}, XPending,
     "Lists a group's unacknowledged entries.", "nondeterministic_output"},
};
// clang-format on

}  // namespace

CommandFamily StreamPendingCommands() { return {"stream", kStreamPendingCommands}; }

}  // namespace redoubt
