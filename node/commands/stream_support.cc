#include "node/commands/stream_support.h"

#include <algorithm>

namespace redoubt {
namespace {

constexpr size_t kMaxIdText = 127;

// Redis lets white space and a plus sign come first.
std::optional<uint64_t> ParseIdPart(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t\n\v\f\r"), text.size()));
  if (text == "-0") return 0;
  return ParseUnsigned(text.starts_with('+') ? text.substr(1) : text);
}

StreamId ReadRangeEdge(ArgParser& args, bool is_end) {
  const std::string_view text = args.String();
  const uint64_t default_seq = is_end ? UINT64_MAX : 0;
  const bool exclusive = text.starts_with('(');
  std::optional<StreamId> id =
      exclusive ? ParseStreamId(text.substr(1), default_seq) : ParseStreamBound(text, default_seq);
  if (!id) {
    args.Fail(kInvalidStreamId);
  } else if (exclusive) {
    id = is_end ? id->Previous() : id->Next();
    if (!id) args.Fail(Error("ERR invalid {} ID for the interval", is_end ? "end" : "start"));
  }
  return id.value_or(StreamId());
}

}  // namespace

std::optional<StreamId> ParseStreamId(std::string_view text, uint64_t default_seq) {
  if (text.size() > kMaxIdText) return std::nullopt;
  const size_t dash = text.find('-');
  const std::optional<uint64_t> ms = ParseIdPart(text.substr(0, dash));
  const std::optional<uint64_t> seq =
      dash == std::string_view::npos ? default_seq : ParseIdPart(text.substr(dash + 1));
  if (!ms || !seq) return std::nullopt;
  return StreamId{*ms, *seq};
}

std::optional<StreamId> ParseStreamBound(std::string_view text, uint64_t default_seq) {
  if (text == "-") return StreamId();
  if (text == "+") return StreamId::Max();
  return ParseStreamId(text, default_seq);
}

StreamId ReadStreamId(ArgParser& args) {
  const std::optional<StreamId> id = ParseStreamId(args.String());
  if (!id) args.Fail(kInvalidStreamId);
  return id.value_or(StreamId());
}

StreamId ReadRangeStart(ArgParser& args) { return ReadRangeEdge(args, false); }
StreamId ReadRangeEnd(ArgParser& args) { return ReadRangeEdge(args, true); }

Status CheckStreamIds(Args texts) {
  ArgParser ids(texts);
  while (!ids.AtEnd()) ReadStreamId(ids);
  return ids.Check();
}

void ReplyStreamId(RespWriter& reply, StreamId id) {
  StreamId::TextBuffer buffer;
  reply.Bulk(id.Format(buffer));
}

void ReplyStreamEntry(RespWriter& reply, const StreamEntry& entry) {
  reply.Array(2);
  ReplyIdAndFields(reply, entry);
}

void ReplyIdAndFields(RespWriter& reply, const StreamEntry& entry) {
  ReplyStreamId(reply, entry.id());
  reply.Array(2 * entry.field_count());
  entry.ForEachField([&reply](std::string_view field, std::string_view value) {
    reply.Bulk(field);
    reply.Bulk(value);
  });
}

void ReplyStreamRange(RespWriter& reply, const StreamValue& stream, const StreamRange& range) {
  const size_t mark = reply.Mark();
  size_t count = 0;
  stream.Visit(range.low, range.high, range.descending, [&](const StreamEntry& entry) {
    ReplyStreamEntry(reply, entry);
    return ++count < range.limit;
  });
  reply.ArrayAt(mark, count);
}

Status BadSubcommandSyntax(const CommandContext& ctx) {
  return Error("ERR unknown subcommand or wrong number of arguments for '{}'. Try {} HELP.",
               ctx.args()[1], ToUpper(ctx.args()[0]));
}

Status NoSuchGroup(std::string_view key, std::string_view group) {
  return Error("NOGROUP No such consumer group '{}' for key name '{}'", group, key);
}

Status NoSuchKeyOrGroup(std::string_view key, std::string_view group) {
  return Error("NOGROUP No such key '{}' or consumer group '{}'", key, group);
}

Consumer& GroupEditor::Visit(std::string_view consumer) {
  if (Consumer* const known = group_.FindConsumer(consumer)) {
    if (!rebuilding_) known->seen_at = ctx_.now();
    return *known;
  }
  Consumer& added = *group_.AddConsumer(consumer, ctx_.now());
  ctx_.ChangedQuietly();
  ctx_.Notify(key_, Event::kStream, "xgroup-createconsumer");
  ctx_.ReplicateAs({"XGROUP", "CREATECONSUMER", key_, name_, consumer});
  return added;
}

void GroupEditor::Deliver(StreamId id, Consumer& consumer, UnixMillis at, int64_t deliveries) {
  PendingEntry& entry = group_.Assign(id, consumer);
  entry.delivered_at = at;
  entry.deliveries = deliveries;
  group_.no_delivery_before = std::min(group_.no_delivery_before, at);
  ctx_.ChangedQuietly();
  if (!ctx_.replicating()) return;
  StreamId::TextBuffer id_text;
  NumberBuffer time_text;
  NumberBuffer count_text;
  ctx_.ReplicateAs({"XCLAIM", key_, name_, consumer.name(),
                    rebuilding_ ? Consumer::kRebuildingClaim : "0", id.Format(id_text), "TIME",
                    FormatInteger(at, time_text), "RETRYCOUNT",
                    FormatInteger(deliveries, count_text), "FORCE", "JUSTID"});
}

void GroupEditor::Forget(StreamId id) {
  if (!group_.Acknowledge(id)) return;
  ctx_.ChangedQuietly();
  StreamId::TextBuffer id_text;
  ctx_.ReplicateAs({"XACK", key_, name_, id.Format(id_text)});
}

void GroupEditor::NoteMoved() {
  ctx_.ChangedQuietly();
  StreamId::TextBuffer id_text;
  NumberBuffer count_text;
  ctx_.ReplicateAs({"XGROUP", "SETID", key_, name_, group_.last_delivered.Format(id_text),
                    "ENTRIESREAD", FormatInteger(group_.entries_read, count_text)});
}

}  // namespace redoubt
