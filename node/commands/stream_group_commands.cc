// XGROUP: making and removing consumer groups and consumers.
#include "node/commands/families.h"
#include "node/commands/help.h"
#include "node/commands/stream_support.h"

namespace redoubt {
namespace {

constexpr ErrorText kKeyRequired{
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use "
    "the MKSTREAM option to create an empty stream automatically."};

struct GroupOptions {
  bool make_stream = false;
  int64_t entries_read = ConsumerGroup::kUnknown;
};

Result<GroupOptions> ParseOptions(const CommandContext& ctx, ArgParser& args, bool creating) {
  GroupOptions options;
  while (!args.AtEnd()) {
    if (creating && args.Keyword("mkstream")) {
      options.make_stream = true;
    } else if (args.remaining() >= 2 && args.Keyword("entriesread")) {
      options.entries_read = args.Integer();
      if (options.entries_read < ConsumerGroup::kUnknown) {
        return Error("ERR value for ENTRIESREAD must be positive or -1");
      }
    } else {
      return BadSubcommandSyntax(ctx);
    }
  }
  REDOUBT_TRY(args.Check());
  return options;
}

Result<FoundGroup> FindGroup(CommandContext& ctx, std::string_view key, std::string_view name) {
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ForWrite<StreamValue>(key));
  if (stream == nullptr) return kKeyRequired;
  ConsumerGroup* const group = stream->FindGroup(name);
  if (group == nullptr) return NoSuchGroup(key, name);
  return FoundGroup{stream, group};
}

// Groups are not part of the value that WATCH and tracking look at.
void GroupChanged(CommandContext& ctx, std::string_view key, std::string_view event) {
  ctx.ChangedQuietly();
  ctx.Notify(key, Event::kStream, event);
}

Status Create(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view name = args.String();
  const std::string_view position = args.String();
  const bool too_many = args.remaining() > 3;
  REDOUBT_TRY_ASSIGN(const GroupOptions options, ParseOptions(ctx, args, true));
  REDOUBT_TRY_ASSIGN(StreamValue * stream, ctx.db().ForWrite<StreamValue>(key));
  if (stream == nullptr && !options.make_stream) return kKeyRequired;
  if (too_many) return BadSubcommandSyntax(ctx);
  const StreamId last_id = stream != nullptr ? stream->last_id() : StreamId();
  const std::optional<StreamId> id = position == "$" ? last_id : ParseStreamId(position);
  if (!id) return kInvalidStreamId;

  if (stream == nullptr) {
    stream = &ctx.db().Add<StreamValue>(key);
    ctx.keyspace().notifier().KeyChanged(ctx.db().index(), key);
  }
  ConsumerGroup* const group = stream->AddGroup(name);
  if (group == nullptr) return Error("BUSYGROUP Consumer Group name already exists");
  group->last_delivered = *id;
  group->entries_read = options.entries_read;
  GroupChanged(ctx, key, "xgroup-create");
  ctx.reply().Ok();
  return Ok();
}

Status SetId(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view name = args.String();
  const std::string_view position = args.String();
  const bool too_many = args.remaining() > 2;
  REDOUBT_TRY_ASSIGN(const GroupOptions options, ParseOptions(ctx, args, false));
  REDOUBT_TRY_ASSIGN(const FoundGroup found, FindGroup(ctx, key, name));
  if (too_many) return BadSubcommandSyntax(ctx);
  const std::optional<StreamId> id =
      position == "$" ? found.stream->last_id() : ParseStreamBound(position);
  if (!id) return kInvalidStreamId;
  found.group->last_delivered = *id;
  found.group->entries_read = options.entries_read;
  GroupChanged(ctx, key, "xgroup-setid");
  ctx.reply().Ok();
  return Ok();
}

Status Destroy(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ForWrite<StreamValue>(key));
  if (stream == nullptr) return kKeyRequired;
  const bool removed = stream->RemoveGroup(args.String());
  // Not quietly: the group's blocked readers must wake up, to be told that it is gone.
  if (removed) ctx.Changed(key, Event::kStream, "xgroup-destroy");
  ctx.reply().Integer(removed ? 1 : 0);
  return Ok();
}

Status CreateConsumer(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(const FoundGroup found, FindGroup(ctx, key, args.String()));
  const bool added = found.group->AddConsumer(args.String(), ctx.now()) != nullptr;
  if (added) GroupChanged(ctx, key, "xgroup-createconsumer");
  ctx.reply().Integer(added ? 1 : 0);
  return Ok();
}

Status DelConsumer(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(const FoundGroup found, FindGroup(ctx, key, args.String()));
  Consumer* const consumer = found.group->FindConsumer(args.String());
  ctx.reply().Integer(consumer != nullptr ? std::ssize(consumer->pending()) : 0);
  if (consumer == nullptr) return Ok();
  found.group->RemoveConsumer(*consumer);
  GroupChanged(ctx, key, "xgroup-delconsumer");
  return Ok();
}

constexpr KeySpec kInsert = KeyAt(2, key::kRW | key::kInsert);
constexpr KeySpec kGroupShrink = KeyAt(2, key::kRW | key::kDelete);

// clang-format off
constexpr CommandSpec kStreamGroupCommands[] = {
    {"xgroup", -2, 0, 0, {}, nullptr,
     "Manages a stream's consumer groups."},
    {"xgroup|create", -5, kWrite | kDenyOom, acl::kStream, {kInsert}, Create,
     "Makes a consumer group."},
    {"xgroup|createconsumer", 5, kWrite | kDenyOom, acl::kStream, {kInsert}, CreateConsumer,
     "Adds a consumer to a group."},
    {"xgroup|delconsumer", 5, kWrite, acl::kStream, {kGroupShrink}, DelConsumer,
     "Removes a consumer and its pending entries."},
    {"xgroup|destroy", 4, kWrite, acl::kStream, {kGroupShrink}, Destroy,
     "Removes a consumer group."},
    HelpRow("xgroup|help", acl::kStream),
    {"xgroup|setid", -5, kWrite, acl::kStream, {KeyAt(2, key::kRW | key::kUpdate)}, SetId,
     "Sets where a group reads on from."},
};
// clang-format on

}  // namespace

CommandFamily StreamGroupCommands() { return {"stream", kStreamGroupCommands}; }

}  // namespace redoubt
