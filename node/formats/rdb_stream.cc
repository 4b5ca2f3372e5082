#include "node/formats/rdb_stream.h"

#include <map>
#include <string>

namespace redoubt {
namespace {

using rdb::Type;

// An id is either two lengths or, where it names a node or a pending entry, its 16 bytes.
void WriteId(StreamId id, RdbOutput& out) {
  out.Length(id.ms);
  out.Length(id.seq);
}

void WriteRawId(StreamId id, RdbOutput& out) { out.Bytes({id.ToBytes().data(), StreamId::kBytes}); }

StreamId ReadId(RdbInput& in) { return {in.Length(), in.Length()}; }

StreamId ReadRawId(RdbInput& in) {
  return StreamId::FromBytes(in.Bytes(StreamId::kBytes)).value_or(StreamId{});
}

void WriteConsumerGroup(const ConsumerGroup& group, RdbOutput& out) {
  WriteId(group.last_delivered, out);
  out.Length(static_cast<uint64_t>(group.entries_read));
  out.Length(group.pending().size());
  for (const auto* item = group.pending().first(); item != nullptr; item = item->next()) {
    WriteRawId(item->id(), out);
    out.Fixed(item->value.delivered_at);
    out.Length(item->value.deliveries);
  }
  out.Length(group.consumers().size());
  for (const auto& [name, consumer] : group.consumers()) {
    out.String(name);
    out.Fixed(consumer.seen_at);
    out.Fixed(consumer.active_at);
    out.Length(consumer.pending().size());
    for (const auto* item = consumer.pending().first(); item != nullptr; item = item->next())
      WriteRawId(item->id(), out);
  }
}

Status ReadNode(RdbInput& in, StreamValue& stream) {
  const std::optional<StreamId> base = StreamId::FromBytes(in.String());
  if (!base) return ErrorText{"a stream node's id is not 16 bytes long"};
  REDOUBT_TRY_ASSIGN(Listpack pack, Listpack::FromBytes(in.String()));
  return stream.AdoptNode(*base, std::move(pack));
}

Status ReadHistory(Type type, RdbInput& in, bool miscounted, StreamValue& stream) {
  StreamHistory history{.last_id = ReadId(in), .entries_added = stream.size()};
  if (type != Type::kStream1) {
    ReadId(in);  // The first id, which the nodes tell.
    history.max_deleted_id = ReadId(in);
    history.entries_added = in.Length();
    if (miscounted && (history.entries_added < stream.size() || history.entries_added > INT64_MAX))
      history.entries_added = stream.size();
  }
  return stream.SetHistory(history);
}

// A group's pending entries come first, and only then the consumers that own them.
struct Delivery {
  UnixMillis delivered_at;
  int64_t deliveries;
};
using Unowned = std::map<StreamId, Delivery>;

Unowned ReadPendingEntries(RdbInput& in) {
  Unowned unowned;
  for (uint64_t left = in.Length(); left > 0 && in.ok(); --left) {
    const StreamId id = ReadRawId(in);
    const Delivery entry{.delivered_at = in.Fixed<UnixMillis>(),
                         .deliveries = static_cast<int64_t>(in.Length())};
    if (!unowned.emplace(id, entry).second) in.Fail(ErrorText{"a stream entry is pending twice"});
  }
  return unowned;
}

Status ReadConsumer(Type type, RdbInput& in, ConsumerGroup& group, Unowned& unowned) {
  Consumer* const consumer = group.AddConsumer(in.String(), 0);
  if (consumer == nullptr) return ErrorText{"a consumer occurs twice"};
  consumer->seen_at = in.Fixed<UnixMillis>();
  consumer->active_at = type == Type::kStream3 ? in.Fixed<UnixMillis>() : consumer->seen_at;
  for (uint64_t left = in.Length(); left > 0 && in.ok(); --left) {
    const auto found = unowned.extract(ReadRawId(in));
    if (found.empty()) return ErrorText{"a consumer's pending entry is not its group's"};
    PendingEntry& entry = group.Assign(found.key(), *consumer);
    entry.delivered_at = found.mapped().delivered_at;
    entry.deliveries = found.mapped().deliveries;
  }
  return Ok();
}

Status ReadGroup(Type type, RdbInput& in, bool miscounted, StreamValue& stream) {
  ConsumerGroup* const group = stream.AddGroup(in.String());
  if (group == nullptr) return ErrorText{"a consumer group occurs twice"};
  group->last_delivered = ReadId(in);
  group->entries_read = type == Type::kStream1 ? stream.EntriesAddedUpTo(group->last_delivered)
                                               : static_cast<int64_t>(in.Length());
  if (miscounted) group->entries_read = stream.EntriesAddedUpTo(group->last_delivered);
  if (group->entries_read < ConsumerGroup::kUnknown)
    return ErrorText{"a consumer group has read a negative number of entries"};

  Unowned unowned = ReadPendingEntries(in);
  for (uint64_t left = in.Length(); left > 0 && in.ok(); --left)
    in.Fail(ReadConsumer(type, in, *group, unowned));
  return unowned.empty() ? Ok() : ErrorText{"a pending stream entry has no consumer"};
}

}  // namespace

void WriteRdbStream(const StreamValue& stream, RdbOutput& out) {
  out.Length(stream.nodes().size());
  for (const auto* node = stream.nodes().first(); node != nullptr; node = node->next()) {
    out.Length(StreamId::kBytes);
    WriteRawId(node->id(), out);
    out.String(node->value.listpack().bytes());
  }
  out.Length(stream.size());
  WriteId(stream.last_id(), out);
  WriteId(stream.first_id(), out);
  WriteId(stream.history().max_deleted_id, out);
  out.Length(stream.history().entries_added);
  out.Length(stream.groups().size());
  for (const auto& [name, group] : stream.groups()) {
    out.String(name);
    WriteConsumerGroup(group, out);
  }
}

StreamValue ReadRdbStream(Type type, RdbInput& in) {
  StreamValue stream;
  for (uint64_t left = in.Length(); left > 0 && in.ok(); --left) in.Fail(ReadNode(in, stream));
  // Early releases of Redis 5 wrote wrong lengths, and later ones carry those along and derive
  // their other counts from them. The nodes have the truth.
  const bool miscounted = in.Length() != stream.size();
  if (miscounted) in.NoteMiscount();
  in.Fail(ReadHistory(type, in, miscounted, stream));
  for (uint64_t left = in.Length(); left > 0 && in.ok(); --left)
    in.Fail(ReadGroup(type, in, miscounted, stream));
  return stream;
}

}  // namespace redoubt
