// XINFO: what there is to know about a stream, its groups and their consumers.
#include <algorithm>

#include "node/commands/families.h"
#include "node/commands/help.h"
#include "node/commands/stream_support.h"

namespace redoubt {
namespace {

constexpr size_t kDefaultFullCount = 10;

// Each writes one pair of a map. An absent number is a null.
void Field(RespWriter& reply, std::string_view name, std::optional<int64_t> value) {
  reply.Bulk(name);
  value ? reply.Integer(*value) : reply.Null();
}

void IdField(RespWriter& reply, std::string_view name, StreamId id) {
  reply.Bulk(name);
  ReplyStreamId(reply, id);
}

void EntryField(RespWriter& reply, std::string_view name, const std::optional<StreamEntry>& entry) {
  reply.Bulk(name);
  entry ? ReplyStreamEntry(reply, *entry) : reply.Null();
}

// Opens a map of `pairs`, and writes the first.
void NamedMap(RespWriter& reply, size_t pairs, std::string_view name) {
  reply.Map(pairs);
  reply.Bulk("name");
  reply.Bulk(name);
}

// Three pairs.
void ProgressFields(RespWriter& reply, const StreamValue& stream, const ConsumerGroup& group) {
  IdField(reply, "last-delivered-id", group.last_delivered);
  const bool known = group.entries_read != ConsumerGroup::kUnknown;
  Field(reply, "entries-read", known ? std::optional(group.entries_read) : std::nullopt);
  Field(reply, "lag", stream.Lag(group));
}

// Two pairs: how many are pending, and the first `limit` of them.
template <typename T, typename WriteItem>
void PendingFields(RespWriter& reply, const StreamIdMap<T>& pending, size_t limit,
                   WriteItem write) {
  Field(reply, "pel-count", std::ssize(pending));
  reply.Bulk("pending");
  reply.Array(std::min(limit, pending.size()));
  for (const auto* item = pending.first(); item != nullptr && limit > 0;
       item = item->next(), --limit) {
    write(item->id(), item->value);
  }
}

void ReplyConsumerInFull(RespWriter& reply, const ConsumerGroup& group, const Consumer& consumer,
                         size_t limit) {
  NamedMap(reply, 5, consumer.name());
  Field(reply, "seen-time", consumer.seen_at);
  Field(reply, "active-time", consumer.active_at);
  PendingFields(reply, consumer.pending(), limit, [&](StreamId id, std::monostate) {
    const PendingEntry& entry = group.pending().Find(id)->value;
    reply.Array(3);
    ReplyStreamId(reply, id);
    reply.Integer(entry.delivered_at);
    reply.Integer(entry.deliveries);
  });
}

void ReplyGroupsInFull(RespWriter& reply, const StreamValue& stream, size_t limit) {
  reply.Array(stream.groups().size());
  for (const auto& [name, group] : stream.groups()) {
    NamedMap(reply, 7, name);
    ProgressFields(reply, stream, group);
    PendingFields(reply, group.pending(), limit, [&reply](StreamId id, const PendingEntry& entry) {
      reply.Array(4);
      ReplyStreamId(reply, id);
      reply.Bulk(entry.owner().name());
      reply.Integer(entry.delivered_at);
      reply.Integer(entry.deliveries);
    });
    reply.Bulk("consumers");
    reply.Array(group.consumers().size());
    for (const auto& named : group.consumers())
      ReplyConsumerInFull(reply, group, named.second, limit);
  }
}

Result<const StreamValue*> RequireStream(CommandContext& ctx, std::string_view key) {
  REDOUBT_TRY_ASSIGN(const StreamValue* stream, ctx.db().Read<StreamValue>(key));
  if (stream == nullptr) return errors::kNoSuchKey;
  return stream;
}

Status Stream(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const StreamValue* stream, RequireStream(ctx, args.String()));
  const bool full = args.Keyword("full");
  size_t limit = kDefaultFullCount;
  if (full && args.remaining() == 2 && args.Keyword("count")) {
    const int64_t count = args.Integer();
    if (count >= 0) limit = count == 0 ? SIZE_MAX : static_cast<size_t>(count);
  }
  REDOUBT_TRY(args.AtEnd() ? args.Check() : BadSubcommandSyntax(ctx));

  RespWriter& reply = ctx.reply();
  reply.Map(full ? 9 : 10);
  Field(reply, "length", std::ssize(*stream));
  Field(reply, "radix-tree-keys", std::ssize(stream->nodes()));
  Field(reply, "radix-tree-nodes", static_cast<int64_t>(stream->nodes().CountNodes()));
  IdField(reply, "last-generated-id", stream->last_id());
  IdField(reply, "max-deleted-entry-id", stream->history().max_deleted_id);
  Field(reply, "entries-added", static_cast<int64_t>(stream->history().entries_added));
  IdField(reply, "recorded-first-entry-id", stream->first_id());
  if (full) {
    reply.Bulk("entries");
    ReplyStreamRange(reply, *stream, {.limit = limit});
    reply.Bulk("groups");
    ReplyGroupsInFull(reply, *stream, limit);
  } else {
    Field(reply, "groups", std::ssize(stream->groups()));
    EntryField(reply, "first-entry", stream->First({}, StreamId::Max(), false));
    EntryField(reply, "last-entry", stream->First({}, StreamId::Max(), true));
  }
  return Ok();
}

Status Groups(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const StreamValue* stream, RequireStream(ctx, args.String()));
  RespWriter& reply = ctx.reply();
  reply.Array(stream->groups().size());
  for (const auto& [name, group] : stream->groups()) {
    NamedMap(reply, 6, name);
    Field(reply, "consumers", std::ssize(group.consumers()));
    Field(reply, "pending", std::ssize(group.pending()));
    ProgressFields(reply, *stream, group);
  }
  return Ok();
}

Status Consumers(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(const StreamValue* stream, RequireStream(ctx, key));
  const ConsumerGroup* const group = stream->FindGroup(args.Peek());
  if (group == nullptr) return NoSuchGroup(key, args.Peek());
  RespWriter& reply = ctx.reply();
  reply.Array(group->consumers().size());
  for (const auto& [name, consumer] : group->consumers()) {
    NamedMap(reply, 4, name);
    Field(reply, "pending", std::ssize(consumer.pending()));
    Field(reply, "idle", MillisSince(consumer.seen_at, ctx.now()));
    const bool was_active = consumer.active_at != Consumer::kNever;
    Field(reply, "inactive", was_active ? MillisSince(consumer.active_at, ctx.now()) : -1);
  }
  return Ok();
}

constexpr KeySpec kInfoRead = KeyAt(2, key::kRO | key::kAccess);

// clang-format off
constexpr CommandSpec kStreamInfoCommands[] = {
    {"xinfo", -2, 0, 0, {}, nullptr,
     "Describes a stream, its groups or their consumers."},
    {"xinfo|consumers", 4, kReadOnly, acl::kStream, {kInfoRead}, Consumers,
     "Describes a group's consumers.", "nondeterministic_output"},
    {"xinfo|groups", 3, kReadOnly, acl::kStream, {kInfoRead}, Groups,
     "Describes a stream's consumer groups."},
    HelpRow("xinfo|help", acl::kStream),
    {"xinfo|stream", -3, kReadOnly, acl::kStream, {kInfoRead}, Stream,
     "Describes a stream."},
};
// clang-format on

}  // namespace

CommandFamily StreamInfoCommands() { return {"stream", kStreamInfoCommands}; }

}  // namespace redoubt
