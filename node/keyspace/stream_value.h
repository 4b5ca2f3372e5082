// A stream: a radix tree of nodes by their base ids, and its consumer groups.
//
// Invariants: ids ascend from node to node, and no live one is above last_id().
// Unlike the other types, a stream may be empty.
// Thread: one at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "common/result.h"
#include "node/keyspace/consumer_group.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/value.h"
#include "node/structures/radix_tree.h"
#include "node/structures/stream_node.h"

namespace redoubt {

// What a stream remembers of entries that may be gone.
struct StreamHistory {
  StreamId last_id;
  StreamId max_deleted_id;  // By XDEL; trimming does not count.
  uint64_t entries_added = 0;
};

// Which of the oldest entries to remove. An entry goes only if both thresholds let it.
struct StreamTrim {
  size_t max_length = 0;
  std::optional<StreamId> min_id;
  bool whole_nodes_only = false;
  size_t max_removed = SIZE_MAX;  // Only with `whole_nodes_only`.
};

class StreamValue {
 public:
  static constexpr ValueType kType = ValueType::kStream;
  // Of one entry's fields and values together.
  static constexpr size_t kMaxEntryBytes = Listpack::kMaxBytes;

  using Groups = std::map<std::string, ConsumerGroup, std::less<>>;

  std::string_view encoding() const { return "stream"; }
  size_t size() const { return length_; }
  size_t AllocationCount() const;
  size_t MemoryUsage(size_t samples) const;
  StreamValue Clone() const;
  uint64_t Defragment(uint64_t cursor);

  const RadixTree<StreamNode>& nodes() const { return nodes_; }
  const StreamHistory& history() const { return history_; }
  StreamId last_id() const { return history_.last_id; }
  // Of the first entry that is still there; 0-0 if there is none.
  StreamId first_id() const { return first_id_; }
  // Of the last entry that is still there; 0-0 if there is none.
  StreamId TopId() const;

  // For loading: checks an untrusted node in depth and puts it after the others.
  Status AdoptNode(StreamId base, Listpack listpack);
  // Fails, changing nothing, if `history` contradicts the entries. Load the nodes first.
  Status SetHistory(const StreamHistory& history);

  // `id` is above last_id(), and there is at least one field.
  void Append(StreamId id, StreamFields fields, const EncodingLimits& limits);
  bool Delete(StreamId id);
  // Returns how many entries went.
  size_t Trim(const StreamTrim& trim);

  // Shows the entries with ids in [low, high] until `visit` returns false.
  void Visit(StreamId low, StreamId high, bool descending, StreamNode::Visitor visit) const;
  // The first entry that Visit would show.
  std::optional<StreamEntry> First(StreamId low, StreamId high, bool descending) const;
  std::optional<StreamEntry> Find(StreamId id) const { return First(id, id, false); }

  const Groups& groups() const { return groups_; }
  const ConsumerGroup* FindGroup(std::string_view name) const;
  ConsumerGroup* FindGroup(std::string_view name);
  // Null if the name is taken.
  ConsumerGroup* AddGroup(std::string_view name);
  bool RemoveGroup(std::string_view name);

  // Moves `group` on to the entry `id`, the first after its last delivered one.
  void Advance(ConsumerGroup& group, StreamId id) const;
  // How many entries `group` has yet to be given, unless deletions hide that.
  std::optional<int64_t> Lag(const ConsumerGroup& group) const;
  // How many entries were ever added up to `id`, or ConsumerGroup::kUnknown.
  int64_t EntriesAddedUpTo(StreamId id) const;

 private:
  using NodeItem = RadixTree<StreamNode>::Item;

  void DropDeletedFrom(StreamId id);
  void RefreshFirstId();
  bool HasGapFrom(StreamId id) const;
  bool CanCountOn(const ConsumerGroup& group) const;

  RadixTree<StreamNode> nodes_;
  size_t length_ = 0;
  StreamId first_id_;
  StreamHistory history_;
  Groups groups_;
};

}  // namespace redoubt
