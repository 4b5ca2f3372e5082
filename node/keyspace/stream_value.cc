#include "node/keyspace/stream_value.h"

#include <algorithm>
#include <utility>

namespace redoubt {
namespace {

constexpr int64_t kUnknown = ConsumerGroup::kUnknown;

// A limit of 0 means none.
bool HasRoom(const StreamNode& node, StreamFields fields, const EncodingLimits& limits) {
  size_t bytes = node.listpack().byte_size();
  for (const std::string_view text : fields) bytes += text.size();
  const auto below = [](size_t n, int64_t limit) { return limit == 0 || std::cmp_less(n, limit); };
  return bytes < Listpack::kMaxBytes && below(bytes, limits.stream_node_max_bytes) &&
         below(node.live() + node.deleted(), limits.stream_node_max_entries);
}

}  // namespace

size_t StreamValue::AllocationCount() const {
  size_t count = 1 + 2 * nodes_.size();
  for (const auto& [name, group] : groups_) {
    count += 1 + group.consumers().size() + 4 * group.pending().run_count();
  }
  return count;
}

size_t StreamValue::MemoryUsage(size_t samples) const {
  size_t measured = 0;
  size_t node_bytes = 0;
  for (const NodeItem* item = nodes_.first(); item != nullptr; item = item->next()) {
    node_bytes += item->value.listpack().AllocatedBytes();
    if (++measured == samples) break;
  }
  if (measured < nodes_.size()) node_bytes = node_bytes / measured * nodes_.size();
  size_t bytes = nodes_.MemoryUsage() + node_bytes;
  for (const auto& [name, group] : groups_) bytes += name.size() + group.MemoryUsage();
  return bytes;
}

// The cursor is a time, so a pass leaves out what one millisecond has beyond a step's worth of
// nodes.
uint64_t StreamValue::Defragment(uint64_t cursor) {
  constexpr int kNodesPerStep = 32;
  NodeItem* item = nodes_.Ceiling({cursor, 0});
  for (int left = kNodesPerStep; item != nullptr && left > 0; --left, item = item->next())
    item->value.Defragment();
  return item != nullptr ? std::max(item->id().ms, cursor + 1) : 0;
}

StreamValue StreamValue::Clone() const {
  StreamValue copy;
  for (const NodeItem* item = nodes_.first(); item != nullptr; item = item->next()) {
    copy.nodes_.Insert(item->id(), item->value.Clone());
  }
  copy.length_ = length_;
  copy.first_id_ = first_id_;
  copy.history_ = history_;
  for (const auto& [name, group] : groups_) copy.AddGroup(name)->CopyFrom(group);
  return copy;
}

Status StreamValue::AdoptNode(StreamId base, Listpack listpack) {
  REDOUBT_TRY_ASSIGN(StreamNode node, StreamNode::Adopt(base, std::move(listpack)));
  if (!nodes_.empty() && base <= nodes_.last()->value.last_id()) {
    return Error("the nodes of a stream are out of order");
  }
  const bool was_empty = length_ == 0;
  length_ += node.live();
  nodes_.Insert(base, std::move(node));
  if (was_empty) RefreshFirstId();
  history_ = {.last_id = nodes_.last()->value.last_id(), .entries_added = length_};
  return Ok();
}

Status StreamValue::SetHistory(const StreamHistory& history) {
  if (history.last_id < TopId()) return Error("the last id of a stream is below its last entry");
  if (history.entries_added < length_) return Error("a stream has more entries than were added");
  history_ = history;
  return Ok();
}

// A loaded stream may end in deleted entries above its last id. They must go before a lower id can
// be appended.
void StreamValue::DropDeletedFrom(StreamId id) {
  while (!nodes_.empty() && nodes_.last()->value.last_id() >= id) {
    StreamNode& tail = nodes_.last()->value;
    tail.live() == 0 ? nodes_.Erase(nodes_.last()) : tail.DropDeletedTail();
  }
}

void StreamValue::Append(StreamId id, StreamFields fields, const EncodingLimits& limits) {
  DropDeletedFrom(id);
  NodeItem* const tail = nodes_.last();
  if (tail != nullptr && HasRoom(tail->value, fields, limits)) {
    tail->value.Append(id, fields);
  } else {
    nodes_.Insert(id, StreamNode(id, fields));
  }
  if (++length_ == 1) first_id_ = id;
  history_.last_id = id;
  ++history_.entries_added;
}

bool StreamValue::Delete(StreamId id) {
  NodeItem* const item = nodes_.Floor(id);
  if (item == nullptr || item->value.Delete(id, id, 1) == 0) return false;
  --length_;
  if (item->value.live() == 0) nodes_.Erase(item);
  history_.max_deleted_id = std::max(history_.max_deleted_id, id);
  if (id == first_id_) RefreshFirstId();
  return true;
}

size_t StreamValue::Trim(const StreamTrim& trim) {
  const std::optional<StreamId> highest = trim.min_id ? trim.min_id->Previous() : StreamId::Max();
  if (!highest || length_ <= trim.max_length) return 0;
  const size_t allowed = std::min(length_ - trim.max_length, trim.max_removed);

  size_t removed = 0;
  NodeItem* item = nodes_.first();
  while (item != nullptr && removed + item->value.live() <= allowed &&
         item->value.last_id() <= *highest) {
    removed += item->value.live();
    nodes_.Erase(std::exchange(item, item->next()));
  }
  if (item != nullptr && !trim.whole_nodes_only) {
    // As in Redis, the node stays even if that empties it, and later entries may join it.
    removed += item->value.Delete({}, *highest, allowed - removed);
  }
  length_ -= removed;
  if (removed > 0) RefreshFirstId();
  return removed;
}

void StreamValue::Visit(StreamId low, StreamId high, bool descending,
                        StreamNode::Visitor visit) const {
  if (low > high) return;
  const NodeItem* item = nodes_.Floor(descending ? high : low);
  if (item == nullptr && !descending) item = nodes_.first();
  for (; item != nullptr; item = descending ? item->previous() : item->next()) {
    const StreamNode& node = item->value;
    if (descending ? node.last_id() < low : node.base() > high) return;
    if (node.last_id() >= low && !node.Visit(low, high, descending, visit)) return;
  }
}

std::optional<StreamEntry> StreamValue::First(StreamId low, StreamId high, bool descending) const {
  std::optional<StreamEntry> found;
  Visit(low, high, descending, [&found](const StreamEntry& entry) {
    found = entry;
    return false;
  });
  return found;
}

StreamId StreamValue::TopId() const {
  return length_ == 0 ? StreamId() : First({}, StreamId::Max(), true)->id();
}

void StreamValue::RefreshFirstId() {
  first_id_ = length_ == 0 ? StreamId() : First({}, StreamId::Max(), false)->id();
}

const ConsumerGroup* StreamValue::FindGroup(std::string_view name) const {
  const auto found = groups_.find(name);
  return found != groups_.end() ? &found->second : nullptr;
}

ConsumerGroup* StreamValue::FindGroup(std::string_view name) {
  const auto found = groups_.find(name);
  return found != groups_.end() ? &found->second : nullptr;
}

ConsumerGroup* StreamValue::AddGroup(std::string_view name) {
  const auto [position, added] = groups_.try_emplace(std::string(name));
  return added ? &position->second : nullptr;
}

bool StreamValue::RemoveGroup(std::string_view name) {
  return groups_.erase(std::string(name)) > 0;
}

// Whether XDEL may have taken an entry at or after `id` from among those that remain.
bool StreamValue::HasGapFrom(StreamId id) const {
  const StreamId gap = history_.max_deleted_id;
  return length_ > 0 && !gap.IsZero() && gap >= id;
}

int64_t StreamValue::EntriesAddedUpTo(StreamId id) const {
  const auto added = static_cast<int64_t>(history_.entries_added);
  if (added == 0) return 0;
  if (id > last_id()) return kUnknown;
  if (length_ == 0) return added;
  if (!id.IsZero() && id < history_.max_deleted_id) return kUnknown;
  if (id == last_id()) return added;
  // Without gaps, all that is gone came before the first entry.
  if (id > first_id_ || HasGapFrom(first_id_)) return kUnknown;
  return static_cast<int64_t>(history_.entries_added - length_ + (id == first_id_ ? 1 : 0));
}

// Whether `entries_read` is still reliable, which it is unless entries were removed before the
// group read them.
bool StreamValue::CanCountOn(const ConsumerGroup& group) const {
  return group.entries_read != kUnknown && group.last_delivered >= first_id_ &&
         !HasGapFrom(group.last_delivered);
}

void StreamValue::Advance(ConsumerGroup& group, StreamId id) const {
  group.entries_read = CanCountOn(group) ? CheckedAdd(group.entries_read, 1).value_or(kUnknown)
                                         : EntriesAddedUpTo(id);
  group.last_delivered = id;
}

std::optional<int64_t> StreamValue::Lag(const ConsumerGroup& group) const {
  if (length_ == 0) return 0;
  if (group.last_delivered < first_id_ && !HasGapFrom(first_id_)) return length_;
  const int64_t read =
      CanCountOn(group) ? group.entries_read : EntriesAddedUpTo(group.last_delivered);
  if (read == kUnknown) return std::nullopt;
  return static_cast<int64_t>(history_.entries_added - static_cast<uint64_t>(read));
}

}  // namespace redoubt
