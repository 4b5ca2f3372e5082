// Deleting a stream's entries by id, with a say for its consumer groups.
#include "node/commands/families.h"
#include "node/commands/stream_references.h"

namespace redoubt {
namespace {

// [KEEPREF | DELREF | ACKED] IDS numids id..., in either order.
struct DeleteRequest {
  Status Read(ArgParser& args) {
    std::optional<ReferencePolicy> given = ReadReferencePolicy(args);
    if (!args.Keyword("ids")) return errors::kSyntax;
    const auto count = static_cast<size_t>(
        args.IntegerIn(1, INT64_MAX, {"ERR Number of IDs must be a positive integer"}));
    REDOUBT_TRY(args.Check());
    if (count > args.remaining())
      return ErrorText{"ERR The `numids` parameter must match the number of arguments"};
    ids = args.Take(count);
    if (!given) given = ReadReferencePolicy(args);
    policy = given.value_or(ReferencePolicy::kKeep);
    REDOUBT_TRY(args.Finish());
    return CheckStreamIds(ids);
  }

  ReferencePolicy policy = ReferencePolicy::kKeep;
  Args ids;
};

using Deletion = EntryRemover::Outcome;

// Replies with what `remove` makes of each id. Without a stream, all are missing.
void DeleteEach(CommandContext& ctx, std::string_view key, StreamValue* stream,
                const DeleteRequest& request,
                FunctionRef<Deletion(EntryRemover&, StreamId)> remove) {
  ctx.reply().Array(request.ids.size());
  if (stream == nullptr) {
    for (size_t i = 0; i < request.ids.size(); ++i)
      ctx.reply().Integer(static_cast<int>(Deletion::kMissing));
    return;
  }
  const size_t before = stream->size();
  EntryRemover remover(ctx, key, *stream, request.policy);
  for (const std::string_view id : request.ids)
    ctx.reply().Integer(static_cast<int>(remove(remover, *ParseStreamId(id))));
  if (stream->size() < before) ctx.Changed(key, Event::kStream, "xdel");
}

Status XDelEx(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ForWrite<StreamValue>(key));
  DeleteRequest request;
  REDOUBT_TRY(request.Read(args));
  DeleteEach(ctx, key, stream, request,
             [](EntryRemover& remover, StreamId id) { return remover.Delete(id); });
  return Ok();
}

Status XAckDel(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const std::string_view name = args.String();
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ForWrite<StreamValue>(key));
  DeleteRequest request;
  REDOUBT_TRY(request.Read(args));
  ConsumerGroup* const group = stream != nullptr ? stream->FindGroup(name) : nullptr;
  DeleteEach(ctx, key, stream, request, [&](EntryRemover& remover, StreamId id) {
    if (group == nullptr || group->pending().Find(id) == nullptr) return Deletion::kMissing;
    GroupEditor(ctx, key, name, *group).Forget(id);
    // Another group may have deleted the entry first, which leaves the caller just as well off.
    const Deletion outcome = remover.Delete(id);
    return outcome == Deletion::kMissing ? Deletion::kDeleted : outcome;
  });
  return Ok();
}

// clang-format off
constexpr CommandSpec kStreamDeleteCommands[] = {
    {"xackdel", -6, kWrite | kFast, acl::kStream,
     {KeyAt(1, key::kRW | key::kUpdate | key::kDelete)}, XAckDel,
     "Acknowledges pending entries, and deletes them from the stream."},
    {"xdelex", -5, kWrite | kFast, acl::kStream, {KeyAt(1, key::kRW | key::kDelete)}, XDelEx,
     "Deletes entries from a stream, minding its consumer groups."},
};
// clang-format on

}  // namespace

CommandFamily StreamDeleteCommands() { return {"stream", kStreamDeleteCommands}; }

}  // namespace redoubt
