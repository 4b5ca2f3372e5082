#include "node/structures/stream_node.h"

#include <utility>

namespace redoubt {
namespace {

constexpr int64_t kDeletedFlag = 1;
constexpr int64_t kSharesFieldsFlag = 2;
constexpr ErrorText kBadLayout{"a stream node does not have the layout of one"};

Element Count(size_t count) { return static_cast<int64_t>(count); }

// What an entry holds before its element count.
size_t ElementCount(size_t field_count, bool shares_fields) {
  return 3 + (shares_fields ? field_count : 1 + 2 * field_count);
}

// Offsets wrap around: a later entry may well have a lower sequence number.
StreamId AddOffsets(StreamId base, int64_t ms, int64_t seq) {
  return {base.ms + static_cast<uint64_t>(ms), base.seq + static_cast<uint64_t>(seq)};
}

// Reads a listpack that may hold anything. After the first surprise it only returns zeros.
class CheckedReader {
 public:
  explicit CheckedReader(const Listpack& listpack) : listpack_(listpack), at_(listpack.begin()) {}

  bool ok() const { return ok_; }
  bool done() const { return !ok_ || at_ == listpack_.end(); }
  void Require(bool condition) { ok_ = ok_ && condition; }

  int64_t Integer() {
    Require(!done() && listpack_.Get(at_).is_integer());
    return ok_ ? listpack_.Read(at_).integer() : 0;
  }
  size_t Count() {
    const int64_t count = Integer();
    Require(count >= 0 && static_cast<size_t>(count) < listpack_.byte_size());
    return ok_ ? static_cast<size_t>(count) : 0;
  }
  void Skip(size_t count) {
    for (; count > 0 && !done(); --count) at_ = listpack_.Next(at_);
    Require(count == 0);
  }

 private:
  const Listpack& listpack_;
  Listpack::Position at_;
  bool ok_ = true;
};

}  // namespace

bool StreamEntry::deleted() const { return (flags_ & kDeletedFlag) != 0; }
bool StreamEntry::shares_fields() const { return (flags_ & kSharesFieldsFlag) != 0; }

void StreamEntry::ForEachField(FunctionRef<void(std::string_view, std::string_view)> visit) const {
  Listpack::Position body = body_;
  Listpack::Position header = header_fields_;
  NumberBuffer field_buffer;
  NumberBuffer value_buffer;
  for (size_t i = 0; i < field_count_; ++i) {
    const Element field = listpack_->Read(shares_fields() ? header : body);
    visit(field.Text(field_buffer), listpack_->Read(body).Text(value_buffer));
  }
}

StreamNode::StreamNode(StreamId base, Listpack listpack)
    : listpack_(std::move(listpack)), base_(base), last_id_(base) {}

StreamNode::StreamNode(StreamId id, StreamFields fields) : base_(id) {
  listpack_.Splice(listpack_.end(), 0, {Count(0), Count(0), Count(fields.size() / 2)});
  for (size_t i = 0; i < fields.size(); i += 2) listpack_.Append(fields[i]);
  listpack_.Append(Count(0));
  Append(id, fields);
}

Result<StreamNode> StreamNode::Adopt(StreamId base, Listpack listpack) {
  StreamNode node(base, std::move(listpack));
  CheckedReader reader(node.listpack_);
  const size_t live = reader.Count();
  const size_t deleted = reader.Count();
  const size_t header_fields = reader.Count();
  reader.Skip(header_fields);
  reader.Require(reader.Integer() == 0);
  reader.Require(!reader.done());

  for (bool first = true; !reader.done(); first = false) {
    const int64_t flags = reader.Integer();
    const int64_t ms_offset = reader.Integer();
    const StreamId id = AddOffsets(base, ms_offset, reader.Integer());
    reader.Require(first ? id >= base : id > node.last_id_);
    node.last_id_ = id;
    const bool shares_fields = (flags & kSharesFieldsFlag) != 0;
    const size_t field_count = shares_fields ? header_fields : reader.Count();
    reader.Skip(shares_fields ? field_count : 2 * field_count);
    reader.Require(reader.Count() == ElementCount(field_count, shares_fields));
    ++((flags & kDeletedFlag) != 0 ? node.deleted_ : node.live_);
  }
  if (!reader.ok() || node.live_ != live || node.deleted_ != deleted) return kBadLayout;
  return node;
}

StreamNode StreamNode::Clone() const {
  StreamNode copy(base_, listpack_.Clone());
  copy.last_id_ = last_id_;
  copy.live_ = live_;
  copy.deleted_ = deleted_;
  return copy;
}

StreamNode::Header StreamNode::ReadHeader() const {
  Position at = listpack_.Next(listpack_.Next(listpack_.begin()));
  const auto field_count = static_cast<size_t>(listpack_.Read(at).integer());
  return {field_count, at};
}

StreamNode::Position StreamNode::FirstEntry(const Header& header) const {
  Position at = header.fields;
  for (size_t i = 0; i <= header.field_count; ++i) at = listpack_.Next(at);
  return at;
}

StreamEntry StreamNode::EntryAt(Position at, const Header& header) const {
  StreamEntry entry;
  entry.listpack_ = &listpack_;
  entry.start_ = at;
  entry.flags_ = listpack_.Read(at).integer();
  const int64_t ms_offset = listpack_.Read(at).integer();
  entry.id_ = AddOffsets(base_, ms_offset, listpack_.Read(at).integer());
  entry.field_count_ = entry.shares_fields() ? header.field_count
                                             : static_cast<size_t>(listpack_.Read(at).integer());
  entry.header_fields_ = header.fields;
  entry.body_ = at;
  return entry;
}

StreamNode::Position StreamNode::After(const StreamEntry& entry) const {
  Position at = entry.body_;
  const size_t body_elements = entry.field_count_ * (entry.shares_fields() ? 1 : 2);
  for (size_t i = 0; i <= body_elements; ++i) at = listpack_.Next(at);
  return at;
}

// The start of the entry that ends at `at`.
StreamNode::Position StreamNode::Before(Position at) const {
  at = listpack_.Previous(at);
  for (int64_t left = listpack_.Get(at).integer(); left > 0; --left) at = listpack_.Previous(at);
  return at;
}

bool StreamNode::HasHeaderFields(StreamFields fields) const {
  auto [field_count, at] = ReadHeader();
  if (field_count != fields.size() / 2) return false;
  for (size_t i = 0; i < fields.size(); i += 2) {
    if (listpack_.Read(at) != Element::Verbatim(fields[i])) return false;
  }
  return true;
}

void StreamNode::StoreCounts() {
  listpack_.Splice(listpack_.begin(), 2, {Count(live_), Count(deleted_)});
}

void StreamNode::Append(StreamId id, StreamFields fields) {
  const bool shares_fields = HasHeaderFields(fields);
  const size_t field_count = fields.size() / 2;
  listpack_.Splice(
      listpack_.end(), 0,
      {shares_fields ? kSharesFieldsFlag : int64_t{0}, static_cast<int64_t>(id.ms - base_.ms),
       static_cast<int64_t>(id.seq - base_.seq)});
  if (!shares_fields) listpack_.Append(Count(field_count));
  const size_t step = shares_fields ? 2 : 1;
  for (size_t i = step - 1; i + 1 < fields.size(); i += step) listpack_.Append(fields[i]);
  listpack_.Append(fields.back(), Count(ElementCount(field_count, shares_fields)));
  last_id_ = id;
  ++live_;
  StoreCounts();
}

bool StreamNode::Visit(StreamId low, StreamId high, bool descending, Visitor visit) const {
  const Header header = ReadHeader();
  const Position first = FirstEntry(header);
  const Position stop = descending ? first : listpack_.end();
  for (Position at = descending ? listpack_.end() : first; at != stop;) {
    const StreamEntry entry = EntryAt(descending ? Before(at) : at, header);
    if (descending ? entry.id() < low : entry.id() > high) break;
    if (!entry.deleted() && entry.id() >= low && entry.id() <= high && !visit(entry)) return false;
    at = descending ? entry.start_ : After(entry);
  }
  return true;
}

size_t StreamNode::Delete(StreamId low, StreamId high, size_t limit) {
  const Header header = ReadHeader();
  uint32_t count = 0;
  for (Position at = FirstEntry(header); at != listpack_.end() && count < limit;) {
    StreamEntry entry = EntryAt(at, header);
    if (entry.id() > high) break;
    if (!entry.deleted() && entry.id() >= low) {
      listpack_.Replace(at, entry.flags_ | kDeletedFlag);
      entry = EntryAt(at, header);  // Flags from outside may have changed in width.
      ++count;
    }
    at = After(entry);
  }
  live_ -= count;
  deleted_ += count;
  StoreCounts();
  return count;
}

void StreamNode::DropDeletedTail() {
  const Header header = ReadHeader();
  StreamEntry last = EntryAt(Before(listpack_.end()), header);
  for (; last.deleted(); --deleted_) last = EntryAt(Before(last.start_), header);
  last_id_ = last.id();
  listpack_.Erase(After(last), listpack_.size());
  StoreCounts();
}

}  // namespace redoubt
