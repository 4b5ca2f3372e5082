// Some neighbouring entries of a stream, in one listpack laid out as RDB files carry it:
//
//   live count | deleted count | field count | field ... | 0 | entry ...
//
//   entry = flags | ms offset | seq offset | value ...                     | element count
//       or  flags | ms offset | seq offset | field count | field value ... | element count
//
// The first form is for entries with the same fields as the header. Ids are offsets from a base id.
// The element count leads back to the flags. A deleted entry stays in place with a flag set.
//
// Invariants: ids ascend from the base, and the header's counts are true.
// Thread: one at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "common/function_ref.h"
#include "common/result.h"
#include "node/structures/listpack.h"
#include "node/structures/stream_id.h"

namespace redoubt {

// Field, value, field, value...
using StreamFields = std::span<const std::string_view>;

// A view of one entry, valid until its stream changes.
class StreamEntry {
 public:
  StreamId id() const { return id_; }
  size_t field_count() const { return field_count_; }
  void ForEachField(FunctionRef<void(std::string_view field, std::string_view value)> visit) const;

 private:
  friend class StreamNode;

  bool deleted() const;
  bool shares_fields() const;

  const Listpack* listpack_ = nullptr;
  StreamId id_;
  int64_t flags_ = 0;
  size_t field_count_ = 0;
  Listpack::Position start_ = 0;
  Listpack::Position header_fields_ = 0;
  Listpack::Position body_ = 0;
};

class StreamNode {
 public:
  // Returning false ends the visit.
  using Visitor = FunctionRef<bool(const StreamEntry&)>;

  // Starts with one entry, whose id is the base and whose fields go into the header.
  StreamNode(StreamId id, StreamFields fields);
  // Checks the whole layout of a listpack from outside.
  static Result<StreamNode> Adopt(StreamId base, Listpack listpack);
  StreamNode Clone() const;
  void Defragment() { listpack_.Defragment(); }

  StreamId base() const { return base_; }
  // Of the last entry, deleted or not.
  StreamId last_id() const { return last_id_; }
  const Listpack& listpack() const { return listpack_; }
  size_t live() const { return live_; }
  size_t deleted() const { return deleted_; }

  // `id` is above last_id().
  void Append(StreamId id, StreamFields fields);
  // Shows the live entries with ids in [low, high]. False if `visit` ended it.
  bool Visit(StreamId low, StreamId high, bool descending, Visitor visit) const;
  // Deletes up to `limit` of the first live entries with ids in [low, high]; returns how many.
  size_t Delete(StreamId low, StreamId high, size_t limit);
  // Really removes the deleted entries after the last live one, which must exist.
  void DropDeletedTail();

 private:
  using Position = Listpack::Position;
  struct Header {
    size_t field_count;
    Position fields;
  };

  StreamNode(StreamId base, Listpack listpack);

  Header ReadHeader() const;
  Position FirstEntry(const Header& header) const;
  StreamEntry EntryAt(Position at, const Header& header) const;
  Position After(const StreamEntry& entry) const;
  Position Before(Position at) const;
  bool HasHeaderFields(StreamFields fields) const;
  void StoreCounts();

  Listpack listpack_;
  StreamId base_;
  StreamId last_id_;
  uint32_t live_ = 0;
  uint32_t deleted_ = 0;
};

}  // namespace redoubt
