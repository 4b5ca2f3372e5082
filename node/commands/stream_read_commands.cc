// XREAD and XREADGROUP: reading on from a position in several streams, perhaps blocking.
#include <algorithm>
#include <string>
#include <vector>

#include "node/commands/families.h"
#include "node/commands/stream_idle_entries.h"

namespace redoubt {
namespace {

// The highest id stands for ">". As in Redis, a client that sends that id gets the same effect.
constexpr StreamId kUndelivered = StreamId::Max();

struct ReadOptions {
  size_t limit = SIZE_MAX;
  std::optional<int64_t> timeout_millis;
  std::optional<std::string_view> group;
  std::string_view consumer;
  bool no_ack = false;
  std::optional<int64_t> claim_idle_millis;
  Args keys;
  Args ids;
};

struct Source {
  std::string_view key;
  const StreamValue* stream = nullptr;
  ConsumerGroup* group = nullptr;
  StreamId after;
};

Status OnlyWithGroup(std::string_view option) {
  return Error("ERR The {} option is only supported by XREADGROUP. You called XREAD instead.",
               option);
}

Result<ReadOptions> ParseReadOptions(const CommandContext& ctx, ArgParser& args, bool with_group) {
  ReadOptions options;
  while (args.remaining() < 2 || !args.Keyword("streams")) {
    if (args.remaining() >= 2 && args.Keyword("block")) {
      options.timeout_millis = args.TimeoutInMillis();
    } else if (args.Keyword("count")) {
      const int64_t count = args.Integer();
      options.limit = count > 0 ? static_cast<size_t>(count) : SIZE_MAX;
    } else if (args.remaining() >= 3 && args.Keyword("group")) {
      if (!with_group) return OnlyWithGroup("GROUP");
      options.group = args.String();
      options.consumer = args.String();
    } else if (args.Keyword("noack")) {
      if (!with_group) return OnlyWithGroup("NOACK");
      options.no_ack = true;
    } else if (args.remaining() >= 2 && args.Keyword("claim")) {
      if (!with_group) return OnlyWithGroup("CLAIM");
      options.claim_idle_millis =
          args.Integer({"ERR min-idle-time is not an integer or out of range"});
      if (*options.claim_idle_millis < 0)
        args.Fail(ErrorText{"ERR min-idle-time must be a positive integer"});
    } else {
      args.Fail(errors::kSyntax);
    }
    REDOUBT_TRY(args.Check());
  }
  if (args.remaining() % 2 != 0) {
    return Error(
        "ERR Unbalanced '{}' list of streams: for each stream key an ID or '{}' must be specified.",
        ctx.name(), with_group ? '>' : '$');
  }
  if (with_group && !options.group) return Error("ERR Missing GROUP option for XREADGROUP");
  options.keys = args.Take(args.remaining() / 2);
  options.ids = args.Rest();
  return options;
}

Result<StreamId> ParsePosition(std::string_view text, const Source& source) {
  if (text == "$" || text == "+") {
    if (source.group != nullptr) {
      return Error(
          "ERR The {0} ID is meaningless in the context of XREADGROUP: you want to read the "
          "history of this consumer by specifying a proper ID, or use the > ID to get new "
          "messages. The {0} ID would just return an empty result set.",
          text);
    }
    if (source.stream == nullptr) return StreamId();
    // "+" is the last entry or, if there is none, the next one.
    if (text == "$" || source.stream->size() == 0) return source.stream->last_id();
    return source.stream->TopId().Previous().value_or(StreamId());
  }
  if (text == ">") {
    if (source.group != nullptr) return kUndelivered;
    return Error(
        "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> "
        "<consumer> option.");
  }
  const std::optional<StreamId> id = ParseStreamId(text);
  if (!id) return kInvalidStreamId;
  return *id;
}

Result<std::vector<Source>> FindSources(CommandContext& ctx, const ReadOptions& options) {
  std::vector<Source> sources(options.keys.size());
  for (size_t i = 0; i < sources.size(); ++i) {
    Source& source = sources[i];
    source.key = options.keys[i];
    if (!options.group) {
      REDOUBT_TRY_ASSIGN(source.stream, ctx.db().Read<StreamValue>(source.key));
    } else {
      REDOUBT_TRY_ASSIGN(StreamValue* const stream,
                         ctx.db().ReadForChange<StreamValue>(source.key));
      source.stream = stream;
      if (stream != nullptr) source.group = stream->FindGroup(*options.group);
      if (source.group == nullptr) {
        return Error("{} in XREADGROUP with GROUP option",
                     NoSuchKeyOrGroup(source.key, *options.group).message());
      }
    }
    REDOUBT_TRY_ASSIGN(source.after, ParsePosition(options.ids[i], source));
  }
  return sources;
}

bool HasEntriesAfter(const StreamValue* stream, StreamId id) {
  return stream != nullptr && stream->last_id() > id && stream->TopId() > id;
}

// The reply pairs keys with entries: in a map, or in RESP2 as arrays of two.
void ReplyKey(RespWriter& reply, std::string_view key) {
  if (!reply.resp3()) reply.Array(2);
  reply.Bulk(key);
}

// Each Serve function says whether it added to the reply.
bool ServePlain(CommandContext& ctx, const ReadOptions& options, const Source& source) {
  if (!HasEntriesAfter(source.stream, source.after)) return false;
  ReplyKey(ctx.reply(), source.key);
  ReplyStreamRange(ctx.reply(), *source.stream,
                   {.low = *source.after.Next(), .limit = options.limit});
  return true;
}

// Delivers again what the consumer has not acknowledged.
void ReplyHistory(CommandContext& ctx, const Source& source, size_t limit, GroupEditor& editor,
                  Consumer& consumer) {
  RespWriter& reply = ctx.reply();
  const size_t mark = reply.Mark();
  size_t count = 0;
  for (const auto* item = consumer.pending().Ceiling(*source.after.Next());
       item != nullptr && count < limit; item = item->next(), ++count) {
    if (const std::optional<StreamEntry> entry = source.stream->Find(item->id())) {
      ReplyStreamEntry(reply, *entry);
      const PendingEntry& pending = source.group->pending().Find(item->id())->value;
      editor.Deliver(item->id(), consumer, ctx.now(), NextDelivery(pending.deliveries));
    } else {
      reply.Array(2);
      ReplyStreamId(reply, item->id());
      reply.NullArray();
    }
  }
  reply.ArrayAt(mark, count);
}

// Delivers up to `limit` entries that the group has not had yet, and returns their number.
size_t DeliverNew(CommandContext& ctx, const ReadOptions& options, const Source& source,
                  size_t limit, GroupEditor& editor, Consumer& consumer) {
  ConsumerGroup& group = *source.group;
  if (limit == 0 || !HasEntriesAfter(source.stream, group.last_delivered)) return 0;
  size_t count = 0;
  const auto deliver = [&](const StreamEntry& entry) {
    options.claim_idle_millis ? ReplyClaimedEntry(ctx.reply(), entry, 0, 0)
                              : ReplyStreamEntry(ctx.reply(), entry);
    source.stream->Advance(group, entry.id());
    if (!options.no_ack) editor.Deliver(entry.id(), consumer, ctx.now(), 1);
    return ++count < limit;
  };
  source.stream->Visit(*group.last_delivered.Next(), StreamId::Max(), false, deliver);
  if (!options.no_ack) consumer.active_at = ctx.now();
  editor.NoteMoved();
  return count;
}

bool ServeGroup(CommandContext& ctx, const ReadOptions& options, const Source& source) {
  RespWriter& reply = ctx.reply();
  GroupEditor editor(ctx, source.key, *options.group, *source.group);
  Consumer& consumer = editor.Visit(options.consumer);
  const size_t before_key = reply.Mark();
  ReplyKey(reply, source.key);
  if (source.after != kUndelivered) {
    ReplyHistory(ctx, source, options.limit, editor, consumer);
    return true;
  }
  const size_t before_entries = reply.Mark();
  size_t count = 0;
  if (options.claim_idle_millis) {
    count = ClaimIdleEntries(ctx, *source.stream, *source.group, editor, consumer,
                             {*options.claim_idle_millis, options.limit});
  }
  count += DeliverNew(ctx, options, source, options.limit - count, editor, consumer);
  count > 0 ? reply.ArrayAt(before_entries, count) : reply.buffer().Truncate(before_key);
  return count > 0;
}

void Block(CommandContext& ctx, const ReadOptions& options, std::span<const Source> sources) {
  BlockRequest request{options.keys, ValueType::kStream, *options.timeout_millis,
                       options.group.has_value()};
  if (!options.group) {
    // "$" and "+" refer to the stream as it is now, not as it will be.
    const Args before_ids = ctx.args().first(ctx.args().size() - sources.size());
    request.retry_as.assign(before_ids.begin(), before_ids.end());
    for (const Source& source : sources) request.retry_as.push_back(source.after.ToString());
  }
  for (const Source& source : options.claim_idle_millis ? sources : sources.first(0)) {
    if (const auto wait = MillisUntilIdle(*source.group, *options.claim_idle_millis, ctx.now()))
      request.retry_after_millis = std::min(*wait, request.retry_after_millis.value_or(*wait));
  }
  ctx.Block(std::move(request));
}

template <bool kWithGroup>
Status XRead(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const ReadOptions options, ParseReadOptions(ctx, args, kWithGroup));
  REDOUBT_TRY_ASSIGN(const std::vector<Source> sources, FindSources(ctx, options));
  RespWriter& reply = ctx.reply();
  const size_t mark = reply.Mark();
  size_t served = 0;
  for (const Source& source : sources) {
    if ((kWithGroup ? ServeGroup : ServePlain)(ctx, options, source)) ++served;
  }
  if (served > 0) {
    reply.resp3() ? reply.MapAt(mark, served) : reply.ArrayAt(mark, served);
  } else if (options.timeout_millis && ctx.may_block()) {
    Block(ctx, options, sources);
  } else {
    reply.NullArray();
  }
  return Ok();
}

constexpr KeySpec StreamsFrom(int index) {
  return KeysAfter("STREAMS", index, key::kRO | key::kAccess, -1, 2);
}

// clang-format off
constexpr CommandSpec kStreamReadCommands[] = {
    {"xread", -4, kReadOnly | kBlocking, acl::kStream, {StreamsFrom(1)}, XRead<false>,
     "Reads streams from given ids on, and can wait for entries."},
    {"xreadgroup", -7, kWrite | kBlocking, acl::kStream, {StreamsFrom(4)}, XRead<true>,
     "Reads streams as a consumer in a group, and can wait for entries."},
};
// clang-format on

}  // namespace

CommandFamily StreamReadCommands() { return {"stream", kStreamReadCommands}; }

}  // namespace redoubt
