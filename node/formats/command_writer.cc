#include "node/formats/command_writer.h"

#include <set>

#include "common/resp/writer.h"
#include "node/formats/dump_payload.h"
#include "node/keyspace/field_expiry.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"
#include "node/keyspace/stream_value.h"

namespace redoubt {
namespace {

class CommandWriter final : public SnapshotWriter {
 public:
  CommandWriter(const SnapshotSource& source, ByteSink& sink)
      : source_(source), sink_(sink), out_(buffer_) {}

  void Begin() override {
    for (const std::string& library : source_.functions) Command({"FUNCTION", "LOAD", library});
    if (source_.slots) return;
    for (const std::string& payload : source_.session_records) Command({"PING", payload});
  }
  void Select(int db) override {
    if (!source_.slots) Command({"SELECT", std::to_string(db)});
  }
  void Write(const Entry& entry, const AccessClock& clock) override {
    source_.slots ? WriteInPieces(entry, clock) : WriteKey(entry);
  }
  void Ping() override { Command({"PING"}); }
  void Append(const SnapshotDraft& draft) override {
    if (Flush().ok()) status_ = sink_.Write(draft.bytes.view());
  }

  bool ok() const override { return status_.ok(); }
  Status Flush() override;
  Status End() override { return Flush(); }

 private:
  static constexpr size_t kFlushBytes = 256 << 10;
  static constexpr size_t kItemsPerCommand = 64;
  static constexpr size_t kPieceBytes = 128 << 10;

  void Command(std::initializer_list<std::string_view> words) {
    Spill();
    out_.Array(words.size());
    for (const std::string_view word : words) Word(word);
  }
  void Word(std::string_view word);
  void WriteKey(const Entry& entry);
  // A small value goes whole and exactly, with its age or frequency; a large one in pieces.
  void WriteInPieces(const Entry& entry, const AccessClock& clock);
  void Spill();
  void WriteRestore(const Entry& entry, const AccessClock& clock);
  void WriteCollection(const Entry& entry);
  // One of a collection's items. It starts another `command` when the last one is full.
  void Item(std::string_view command, std::initializer_list<std::string_view> words);
  void WriteConsumers(const StreamValue& stream);
  void WriteStream(const StreamValue& stream);
  void WriteGroup(std::string_view name, const ConsumerGroup& group);

  const SnapshotSource& source_;
  ByteSink& sink_;
  ByteBuffer buffer_;
  RespWriter out_;
  Status status_;
  std::string_view key_;
  bool has_consumers_ = false;  // WriteConsumers has made the key, with its groups.
  size_t item_count_ = 0;
  size_t items_written_ = 0;
};

void CommandWriter::WriteKey(const Entry& entry) {
  key_ = entry.key();
  NumberBuffer number;
  entry.is_string() ? Command({"SET", key_, entry.text(number)}) : WriteCollection(entry);
  if (entry.has_expiry()) Command({"PEXPIREAT", key_, FormatInteger(entry.expiry(), number)});
}

void CommandWriter::WriteInPieces(const Entry& entry, const AccessClock& clock) {
  if ((!entry.is_string() || source_.with_access) && entry.MemoryUsage(0) <= kPieceBytes)
    return WriteRestore(entry, clock);
  if (!entry.is_string()) {
    key_ = entry.key();
    has_consumers_ = entry.type() == ValueType::kStream;
    if (has_consumers_) WriteConsumers(entry.value<StreamValue>());
    return WriteKey(entry);
  }
  NumberBuffer digits;
  NumberBuffer time;
  const std::string_view text = entry.text(digits);
  const std::string_view first = text.substr(0, kPieceBytes);
  entry.has_expiry()
      ? Command({"SET", entry.key(), first, "PXAT", FormatInteger(entry.expiry(), time)})
      : Command({"SET", entry.key(), first});
  for (size_t at = first.size(); at < text.size(); at += kPieceBytes)
    Command({"APPEND", entry.key(), text.substr(at, kPieceBytes)});
}

void CommandWriter::WriteRestore(const Entry& entry, const AccessClock& clock) {
  NumberBuffer time;
  NumberBuffer use;
  Command({"RESTORE", entry.key(), FormatInteger(entry.has_expiry() ? entry.expiry() : 0, time),
           DumpValue(entry, /*compress=*/false), "ABSTTL",
           clock.count_frequency ? "FREQ" : "IDLETIME",
           FormatInteger(clock.count_frequency ? clock.Frequency(entry) : clock.IdleSeconds(entry),
                         use)});
}

Status CommandWriter::Flush() {
  if (status_.ok()) status_ = sink_.Write(buffer_.view());
  buffer_.Clear();
  return status_;
}

void CommandWriter::Word(std::string_view word) {
  if (word.size() < kFlushBytes) return out_.Bulk(word);
  // A huge one is not copied into the buffer.
  buffer_.Append(fmt::format("${}\r\n", word.size()));
  if (Flush().ok()) status_ = sink_.Write(word);
  buffer_.Append("\r\n");
}

void CommandWriter::Spill() {
  if (buffer_.size() >= kFlushBytes) status_ = Flush();
}

void CommandWriter::WriteCollection(const Entry& entry) {
  using Text = std::string_view;
  item_count_ = entry.element_count();
  items_written_ = 0;
  switch (entry.type()) {
    case ValueType::kList:
      return entry.value<ListValue>().ForEach([&](Text item) { Item("RPUSH", {item}); });
    case ValueType::kSet:
      return entry.value<SetValue>().ForEach([&](Text item) { Item("SADD", {item}); });
    case ValueType::kHash:
      entry.value<HashValue>().ForEach([&](Text field, Text text) {
        Item("HMSET", {field, text});
      });
      return ForEachDeadlineCommand(key_, entry.value<HashValue>(), [&](Args words) {
        Spill();
        out_.Array(words.size());
        for (const Text word : words) out_.Bulk(word);
      });
    case ValueType::kSortedSet:
      return entry.value<SortedSetValue>().ForEach([&](Text member, double score) {
        NumberBuffer number;
        Item("ZADD", {FormatDouble(score, number), member});
      });
    default:
      return WriteStream(entry.value<StreamValue>());
  }
}

void CommandWriter::Item(std::string_view command, std::initializer_list<std::string_view> words) {
  Spill();
  if (items_written_ % kItemsPerCommand == 0) {
    out_.Array(2 + words.size() * std::min(kItemsPerCommand, item_count_ - items_written_));
    out_.Bulk(command);
    out_.Bulk(key_);
  }
  for (const std::string_view word : words) Word(word);
  ++items_written_;
}

// Only RESTORE can set a consumer's times, so a stream with nothing but its consumers goes first.
void CommandWriter::WriteConsumers(const StreamValue& stream) {
  StreamValue bare;
  for (const auto& [name, group] : stream.groups()) {
    ConsumerGroup& copy = *bare.AddGroup(name);
    for (const auto& [consumer_name, consumer] : group.consumers())
      copy.AddConsumer(consumer_name, consumer.seen_at)->active_at = consumer.active_at;
  }
  Command({"RESTORE", key_, "0",
           DumpValue(*Entry::OfValue(key_, std::move(bare)), /*compress=*/false)});
}

void CommandWriter::WriteStream(const StreamValue& stream) {
  std::set<StreamId> pending;
  for (const auto& [name, group] : stream.groups()) {
    for (const auto* item = group.pending().first(); item != nullptr; item = item->next())
      pending.insert(item->id());
  }
  // Adding an entry and trimming it away is the way to an empty stream.
  if (stream.size() == 0 && pending.empty()) Command({"XADD", key_, "MAXLEN", "0", "0-1", "", ""});
  // XCLAIM takes only entries that exist, so each that is pending and gone gets a stand-in.
  std::optional<StreamId> first;
  std::vector<StreamId> stand_ins;
  const auto add_stand_ins = [&](std::set<StreamId>::iterator end) {
    for (; pending.begin() != end; pending.erase(pending.begin()))
      Command({"XADD", key_, stand_ins.emplace_back(*pending.begin()).ToString(), "", ""});
  };
  stream.Visit({}, StreamId::Max(), /*descending=*/false, [&](const StreamEntry& entry) {
    if (!first) first = entry.id();
    pending.erase(entry.id());
    add_stand_ins(pending.upper_bound(entry.id()));
    Spill();
    out_.Array(3 + 2 * entry.field_count());
    out_.Bulk("XADD");
    out_.Bulk(key_);
    out_.Bulk(entry.id().ToString());
    entry.ForEachField([&](std::string_view field, std::string_view value) {
      out_.Bulk(field);
      Word(value);
    });
    return true;
  });
  add_stand_ins(pending.end());
  const StreamHistory& history = stream.history();
  Command({"XSETID", key_, history.last_id.ToString(), "ENTRIESADDED",
           std::to_string(history.entries_added), "MAXDELETEDID",
           history.max_deleted_id.ToString()});
  for (const auto& [name, group] : stream.groups()) WriteGroup(name, group);
  // Those before the first entry may have been trimmed, which XINFO does not count as deleted.
  for (const StreamId id : stand_ins) {
    if (first && id > *first) Command({"XDEL", key_, id.ToString()});
  }
  if (!stand_ins.empty()) Command({"XTRIM", key_, "MAXLEN", std::to_string(stream.size())});
}

void CommandWriter::WriteGroup(std::string_view name, const ConsumerGroup& group) {
  Command({"XGROUP", has_consumers_ ? "SETID" : "CREATE", key_, name,
           group.last_delivered.ToString(), "ENTRIESREAD", std::to_string(group.entries_read)});
  if (!has_consumers_) {
    for (const auto& [consumer, unused] : group.consumers())
      Command({"XGROUP", "CREATECONSUMER", key_, name, consumer});
  }
  const std::string_view min_idle = has_consumers_ ? Consumer::kRebuildingClaim : "0";
  for (const auto* item = group.pending().first(); item != nullptr; item = item->next()) {
    const PendingEntry& pending = item->value;
    Command({"XCLAIM", key_, name, pending.owner().name(), min_idle, item->id().ToString(), "TIME",
             std::to_string(pending.delivered_at), "RETRYCOUNT", std::to_string(pending.deliveries),
             "JUSTID", "FORCE"});
  }
}

}  // namespace

std::unique_ptr<SnapshotWriter> MakeCommandWriter(const SnapshotSource& source, ByteSink& sink) {
  return std::make_unique<CommandWriter>(source, sink);
}

}  // namespace redoubt
