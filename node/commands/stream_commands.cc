// Adding to a stream, trimming it, and reading ranges of it.
#include <algorithm>
#include <vector>

#include "node/commands/families.h"
#include "node/commands/stream_references.h"

namespace redoubt {
namespace {

// MAXLEN, MINID, LIMIT and the policy for references, for XADD and XTRIM.
class TrimOptions {
 public:
  bool given() const { return given_; }
  bool approximate() const { return trim_.whole_nodes_only; }
  bool has_policy() const { return policy_.has_value(); }

  // False if the next argument is none of these.
  bool ReadOne(ArgParser& args) {
    if (!policy_ && (policy_ = ReadReferencePolicy(args))) return true;
    if (args.remaining() < 2) return false;
    if (args.Keyword("maxlen")) {
      ReadMode(args);
      const int64_t length = args.Integer();
      if (length < 0) args.Fail(ErrorText{"ERR The MAXLEN argument must be >= 0."});
      trim_.max_length = static_cast<size_t>(length);
    } else if (args.Keyword("minid")) {
      ReadMode(args);
      trim_.min_id = ReadStreamId(args);
    } else if (args.Keyword("limit")) {
      limit_ = args.Integer();
      if (*limit_ < 0) args.Fail(ErrorText{"ERR The LIMIT argument must be >= 0."});
    } else {
      return false;
    }
    return true;
  }

  Status Check(const CommandContext& ctx, bool required) const {
    if (limit_.value_or(0) > 0 && !given_) {
      return Error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy");
    }
    if (required && !given_) {
      return Error("ERR syntax error, XTRIM must be called with a trimming strategy");
    }
    // A Redis master makes an approximate trim exact, and leaves its LIMIT in.
    if (limit_ && !approximate() && !ctx.keyspace().caller().replaying) {
      return Error("ERR syntax error, LIMIT cannot be used without the special ~ option");
    }
    return Ok();
  }

  size_t Apply(StreamValue& stream, const EncodingLimits& limits) const {
    return given_ ? stream.Trim(Limited(limits)) : 0;
  }

  size_t ApplyAndReplicate(CommandContext& ctx, std::string_view key, StreamValue& stream) const {
    EntryRemover remover(ctx, key, stream, policy_.value_or(ReferencePolicy::kKeep));
    return given_ ? remover.Trim(Limited(ctx.limits())) : 0;
  }

 private:
  StreamTrim Limited(const EncodingLimits& limits) const {
    StreamTrim trim = trim_;
    const int64_t limit = limit_.value_or(DefaultLimit(limits));
    if (approximate() && limit > 0) trim.max_removed = static_cast<size_t>(limit);
    return trim;
  }

  // By default one command trims at most a hundred nodes' entries, so that it stays quick.
  static int64_t DefaultLimit(const EncodingLimits& limits) {
    const int64_t per_node = limits.stream_node_max_entries;
    return 100 * (per_node == 0 ? 100 : std::min<int64_t>(per_node, 10'000));
  }

  void ReadMode(ArgParser& args) {
    if (std::exchange(given_, true)) {
      args.Fail(ErrorText{
          "ERR syntax error, MAXLEN and MINID options at the same time are not compatible"});
    }
    if (args.remaining() < 2) return;
    trim_.whole_nodes_only = args.Keyword("~");
    if (!trim_.whole_nodes_only) args.Keyword("=");
  }

  bool given_ = false;
  StreamTrim trim_;
  std::optional<int64_t> limit_;
  std::optional<ReferencePolicy> policy_;
};

// XADD's id argument: "*", "ms-*" or a whole id.
struct NewId {
  std::optional<uint64_t> ms;
  std::optional<uint64_t> seq;

  static NewId Read(ArgParser& args) {
    if (args.AtEnd() || args.Keyword("*")) return {};
    const std::string_view text = args.String();
    const bool any_seq = text.ends_with("-*") && text.find('-') == text.size() - 2;
    const std::optional<StreamId> id =
        ParseStreamId(any_seq ? text.substr(0, text.size() - 2) : text);
    if (!id) {
      args.Fail(kInvalidStreamId);
      return {};
    }
    return {id->ms, any_seq ? std::nullopt : std::optional(id->seq)};
  }

  Result<StreamId> After(StreamId last, UnixMillis now) const {
    const std::optional<StreamId> next = last.Next();
    if (!next) {
      return Error("ERR The stream has exhausted the last possible ID, unable to add more items");
    }
    if (!ms) return std::max(*next, StreamId{static_cast<uint64_t>(now), 0});
    const StreamId id{*ms, seq.value_or(*ms == next->ms ? next->seq : 0)};
    if (id > last) return id;
    return Error(
        "ERR The ID specified in XADD is equal or smaller than the target stream top item");
  }
};

// A replica's nodes may be cut differently, so a trim goes out as the length that it left.
void ReplicateAdd(CommandContext& ctx, std::string_view key, std::string_view id, Args fields,
                  std::optional<size_t> trimmed_to) {
  NumberBuffer digits;
  std::vector<std::string_view> command;
  command.reserve(fields.size() + 6);
  command.assign({"XADD", key});
  if (trimmed_to) {
    command.insert(command.end(),
                   {"MAXLEN", "=", FormatInteger(static_cast<int64_t>(*trimmed_to), digits)});
  }
  command.push_back(id);
  command.insert(command.end(), fields.begin(), fields.end());
  ctx.ReplicateAs(command);
}

Status CheckNewEntry(const CommandContext& ctx, NewId id, Args fields) {
  if (fields.empty() || fields.size() % 2 != 0) return errors::WrongArity(ctx.name());
  if (id.ms == 0U && id.seq == 0U)
    return Error("ERR The ID specified in XADD must be greater than 0-0");
  size_t bytes = 0;
  for (const std::string_view text : fields) bytes += text.size();
  if (bytes > StreamValue::kMaxEntryBytes) return Error("ERR Elements are too large to be stored");
  return Ok();
}

Status XAdd(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  TrimOptions trim;
  bool may_create = true;
  while (!args.AtEnd()) {
    if (args.Keyword("nomkstream")) {
      may_create = false;
    } else if (!trim.ReadOne(args)) {
      break;
    }
  }
  const NewId wanted = NewId::Read(args);
  const Args fields = args.Rest();
  REDOUBT_TRY(args.Check());
  REDOUBT_TRY(trim.Check(ctx, false));
  REDOUBT_TRY(CheckNewEntry(ctx, wanted, fields));

  REDOUBT_TRY_ASSIGN(StreamValue * stream, ctx.db().ForWrite<StreamValue>(key));
  if (stream == nullptr && !may_create) {
    ctx.reply().Null();
    return Ok();
  }
  REDOUBT_TRY_ASSIGN(const StreamId id,
                     wanted.After(stream != nullptr ? stream->last_id() : StreamId(), ctx.now()));
  if (stream == nullptr) stream = &ctx.db().Add<StreamValue>(key);
  stream->Append(id, fields, ctx.limits());
  StreamId::TextBuffer buffer;
  const std::string_view id_text = id.Format(buffer);
  ctx.reply().Bulk(id_text);

  bool trimmed = false;
  if (trim.has_policy()) {
    ReplicateAdd(ctx, key, id_text, fields, std::nullopt);
    trimmed = trim.ApplyAndReplicate(ctx, key, *stream) > 0;
  } else {
    trimmed = trim.Apply(*stream, ctx.limits()) > 0;
    if (ctx.replicating() && (!wanted.seq || trim.approximate())) {
      ReplicateAdd(ctx, key, id_text, fields,
                   trimmed ? std::optional(stream->size()) : std::nullopt);
    }
  }
  ctx.Changed(key, Event::kStream, "xadd");
  if (trimmed) ctx.Notify(key, Event::kStream, "xtrim");
  return Ok();
}

Status XTrim(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  TrimOptions trim;
  while (trim.ReadOne(args)) continue;
  REDOUBT_TRY(args.Finish());
  REDOUBT_TRY(trim.Check(ctx, true));
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ForWrite<StreamValue>(key));
  const size_t removed = stream != nullptr ? trim.ApplyAndReplicate(ctx, key, *stream) : 0;
  if (removed > 0) ctx.Changed(key, Event::kStream, "xtrim");
  ctx.reply().Integer(static_cast<int64_t>(removed));
  return Ok();
}

Status XDel(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ForWrite<StreamValue>(key));
  int64_t deleted = 0;
  if (stream != nullptr) {
    const Args ids = args.Rest();
    REDOUBT_TRY(CheckStreamIds(ids));
    for (const std::string_view id : ids) deleted += stream->Delete(*ParseStreamId(id)) ? 1 : 0;
  }
  if (deleted > 0) ctx.Changed(key, Event::kStream, "xdel");
  ctx.reply().Integer(deleted);
  return Ok();
}

Status XLen(CommandContext& ctx, ArgParser& args) {
  REDOUBT_TRY_ASSIGN(const StreamValue* stream, ctx.db().Read<StreamValue>(args.String()));
  ctx.reply().Integer(stream != nullptr ? std::ssize(*stream) : 0);
  return Ok();
}

template <bool kDescending>
Status XRange(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const Args edges = args.Take(2);
  ArgParser start(edges.subspan(kDescending ? 1 : 0, 1));
  ArgParser end(edges.subspan(kDescending ? 0 : 1, 1));
  StreamRange range{ReadRangeStart(start), ReadRangeEnd(end), SIZE_MAX, kDescending};
  REDOUBT_TRY(start.Check());
  REDOUBT_TRY(end.Check());
  while (args.Keyword("count")) range.limit = std::max<int64_t>(args.Integer(), 0);
  REDOUBT_TRY(args.Finish());

  REDOUBT_TRY_ASSIGN(const StreamValue* stream, ctx.db().Read<StreamValue>(key));
  if (stream == nullptr) {
    ctx.reply().Array(0);
  } else if (range.limit == 0) {
    ctx.reply().NullArray();
  } else {
    ReplyStreamRange(ctx.reply(), *stream, range);
  }
  return Ok();
}

Status SmallerThan(std::string_view subject, std::string_view bound) {
  return Error("ERR The {} specified in XSETID is smaller than {}", subject, bound);
}

Status XSetId(CommandContext& ctx, ArgParser& args) {
  const std::string_view key = args.String();
  const StreamId last_id = ReadStreamId(args);
  std::optional<int64_t> added;
  StreamId max_deleted;
  while (args.remaining() >= 2) {
    if (args.Keyword("entriesadded")) {
      added = args.Integer();
      if (*added < 0) args.Fail(ErrorText{"ERR entries_added must be positive"});
    } else if (args.Keyword("maxdeletedid")) {
      max_deleted = ReadStreamId(args);
      if (last_id < max_deleted) args.Fail(SmallerThan("ID", "the provided max_deleted_entry_id"));
    } else {
      break;
    }
  }
  REDOUBT_TRY(args.Finish());

  REDOUBT_TRY_ASSIGN(StreamValue* const stream, ctx.db().ForWrite<StreamValue>(key));
  if (stream == nullptr) return errors::kNoSuchKey;
  StreamHistory history = stream->history();
  if (last_id < history.max_deleted_id) return SmallerThan("ID", "current max_deleted_entry_id");
  if (last_id < stream->TopId()) return SmallerThan("ID", "the target stream top item");
  if (added && *added < std::ssize(*stream)) {
    return SmallerThan("entries_added", "the target stream length");
  }
  history.last_id = last_id;
  if (added) history.entries_added = static_cast<uint64_t>(*added);
  if (!max_deleted.IsZero()) history.max_deleted_id = max_deleted;
  REDOUBT_TRY(stream->SetHistory(history));
  ctx.ChangedQuietly();
  ctx.Notify(key, Event::kStream, "xsetid");
  ctx.reply().Ok();
  return Ok();
}

constexpr KeySpec kStreamRead = KeyAt(1, key::kRO | key::kAccess);
constexpr KeySpec kStreamUpdate = KeyAt(1, key::kRW | key::kUpdate);
constexpr KeySpec kStreamShrink = KeyAt(1, key::kRW | key::kDelete);

// clang-format off
constexpr CommandSpec kStreamCommands[] = {
    {"xadd", -5, kWrite | kDenyOom | kFast, acl::kStream, {kStreamUpdate}, XAdd,
     "Appends an entry to a stream, and perhaps trims it.", "nondeterministic_output"},
    {"xdel", -3, kWrite | kFast, acl::kStream, {kStreamShrink}, XDel,
     "Deletes entries from a stream."},
    {"xlen", 2, kReadOnly | kFast, acl::kStream, {KeyAt(1, key::kRO)}, XLen,
     "Counts a stream's entries."},
    {"xrange", -4, kReadOnly, acl::kStream, {kStreamRead}, XRange<false>,
     "Reads the entries between two ids."},
    {"xrevrange", -4, kReadOnly, acl::kStream, {kStreamRead}, XRange<true>,
     "Reads the entries between two ids, newest first."},
    {"xsetid", -3, kWrite | kDenyOom | kFast, acl::kStream, {kStreamUpdate}, XSetId,
     "Sets a stream's last id and its counters."},
    {"xtrim", -4, kWrite, acl::kStream, {kStreamShrink}, XTrim,
     "Removes a stream's oldest entries.", "nondeterministic_output"},
};
// clang-format on

}  // namespace

CommandFamily StreamCommands() { return {"stream", kStreamCommands}; }

}  // namespace redoubt
