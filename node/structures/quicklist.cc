#include "node/structures/quicklist.h"

#include <algorithm>
#include <utility>

#include "common/memory.h"

extern "C" {
#include <lzf.h>
}

namespace redoubt {
namespace {

// A limit by count still bounds the bytes, or one insertion could move megabytes.
constexpr size_t kCountedNodeBytes = 8192;
// Allowed for the framing of an element when asking whether it fits, as Redis does, so that lists
// break into nodes, and so change encoding, at the same lengths.
constexpr size_t kFramingBytes = 8;
constexpr size_t kMinCompressibleBytes = 48;
constexpr size_t kMinCompressionGain = 8;

}  // namespace

NodeLimit NodeLimit::FromSetting(int64_t setting) {
  if (setting >= 0) return {kCountedNodeBytes, std::max<size_t>(setting, 1)};
  return {size_t{2048} << -std::max<int64_t>(setting, -5), SIZE_MAX};
}

// A listpack, as it is or compressed. A plain node is a listpack of one string.
class Quicklist::Node {
 public:
  Node(Listpack pack, bool is_plain) : plain(is_plain), pack_(std::move(pack)) {}
  Node(const Node&) = delete;
  ~Node() { Free(lzf_); }

  bool compressed() const { return lzf_ != nullptr; }
  std::string_view compressed_bytes() const { return {lzf_, lzf_bytes_}; }
  size_t byte_size() const { return compressed() ? pack_bytes_ : pack_.byte_size(); }
  size_t AllocatedBytes() const {
    return AllocatedSize(this) + AllocatedSize(lzf_) + pack_.AllocatedBytes();
  }

  void Defragment() { pack_.Defragment(); }

  // Only unless compressed().
  const Listpack& pack() const { return pack_; }
  const Listpack& Read(Listpack& scratch) const {
    return compressed() ? scratch = Decompressed() : pack_;
  }
  // To be followed by Commit.
  Listpack& Edit() {
    Decompress();
    incompressible_ = false;
    return pack_;
  }

  void Compress() {
    if (compressed() || incompressible_ || pack_.byte_size() < kMinCompressibleBytes) return;
    pack_bytes_ = static_cast<uint32_t>(pack_.byte_size());
    void* const out = Allocate(pack_bytes_);
    lzf_bytes_ =
        lzf_compress(pack_.bytes().data(), pack_bytes_, out, pack_bytes_ - kMinCompressionGain);
    incompressible_ = lzf_bytes_ == 0;
    if (incompressible_) return Free(out);
    lzf_ = static_cast<char*>(Reallocate(out, lzf_bytes_));
    pack_.Clear();
  }

  void Decompress() {
    if (!compressed()) return;
    pack_ = Decompressed();
    Free(std::exchange(lzf_, nullptr));
  }

  Node* previous = nullptr;
  Node* next = nullptr;
  uint32_t count = 0;  // As of the last Commit.
  const bool plain;

 private:
  Listpack Decompressed() const {
    return Listpack::FromTrusted(pack_bytes_, [this](char* out) {
      REDOUBT_CHECK(lzf_decompress(lzf_, lzf_bytes_, out, pack_bytes_) == pack_bytes_);
    });
  }

  bool incompressible_ = false;  // Tried since the last edit, in vain.
  Listpack pack_;
  char* lzf_ = nullptr;
  uint32_t lzf_bytes_ = 0;
  uint32_t pack_bytes_ = 0;
};

Quicklist::~Quicklist() {
  while (head_ != nullptr) delete std::exchange(head_, head_->next);
}

std::unique_ptr<Quicklist> Quicklist::Clone() const {
  auto copy = std::make_unique<Quicklist>(options_);
  Listpack scratch;
  for (const Node* node = head_; node != nullptr; node = node->next) {
    copy->LinkAfter(copy->tail_, node->Read(scratch).Clone(), node->plain);
  }
  return copy;
}

// No cursor could find its way back into the middle of a long list in a short time. Little is lost:
// the nodes there are full, and so by default too large for the slab heap.
uint64_t Quicklist::Defragment(uint64_t /*cursor*/) {
  constexpr size_t kNodesAtEachEnd = 64;
  Node* front = head_;
  Node* back = tail_;
  for (size_t left = std::min(kNodesAtEachEnd, (node_count_ + 1) / 2); left > 0; --left) {
    std::exchange(front, front->next)->Defragment();
    std::exchange(back, back->previous)->Defragment();
  }
  return 0;
}

size_t Quicklist::MemoryUsage(size_t samples) const {
  size_t bytes = 0;
  size_t seen = 0;
  for (const Node* node = head_; node != nullptr; node = node->next) {
    bytes += node->AllocatedBytes();
    if (++seen == samples) return sizeof(*this) + bytes * node_count_ / seen;
  }
  return sizeof(*this) + bytes;
}

void Quicklist::Walk(ListEnd from, size_t skip, ElementVisitor visit) const {
  if (skip >= size_) return;
  const bool forwards = from == ListEnd::kFront;
  auto [node, offset] = Locate(forwards ? skip : size_ - 1 - skip);
  skip = forwards ? offset : node->count - 1 - offset;
  Listpack scratch;
  while (node != nullptr && WalkListpack(node->Read(scratch), from, skip, visit)) {
    node = forwards ? node->next : node->previous;
    skip = 0;
  }
}

void Quicklist::ForEachNode(FunctionRef<void(const NodeView&)> visit) const {
  Listpack scratch;
  for (const Node* node = head_; node != nullptr; node = node->next) {
    if (node->plain) {
      const Listpack& pack = node->Read(scratch);
      const std::string_view element = pack.Get(pack.begin()).string();
      visit({true, false, element, element.size(), 1});
    } else {
      visit({false, node->compressed(),
             node->compressed() ? node->compressed_bytes() : node->pack().bytes(),
             node->byte_size(), node->count});
    }
  }
}

void Quicklist::Push(ListEnd end, std::string_view element) {
  if (end == ListEnd::kFront) {
    InsertBetween(nullptr, head_, element);
  } else {
    InsertBetween(tail_, nullptr, element);
  }
}

void Quicklist::Insert(size_t index, std::string_view element) {
  if (index == size_) return Push(ListEnd::kBack, element);
  const auto [node, offset] = Locate(index);
  if (HasRoom(node, element)) return InsertInto(node, offset, element);
  if (offset == 0) return InsertBetween(node->previous, node, element);

  Listpack& pack = node->Edit();
  Listpack rest = pack.SplitOff(pack.Seek(static_cast<int64_t>(offset)));
  Commit(node);
  Node* const second_half = LinkAfter(node, std::move(rest), false);
  InsertBetween(node, second_half, element);
  // Otherwise insertions in one region would leave a trail of ever smaller nodes.
  MergeWithNext(second_half);
  if (node->previous != nullptr) MergeWithNext(node->previous);
}

void Quicklist::Replace(size_t index, std::string_view element) {
  const auto [node, offset] = Locate(index);
  if (!node->plain && element.size() < options_.plain_bytes) {
    Listpack& pack = node->Edit();
    const Listpack::Position at = pack.Seek(static_cast<int64_t>(offset));
    const size_t other_bytes = pack.byte_size() - (pack.Next(at) - at);
    const bool fits = other_bytes + Listpack::EntryBytes(element) <= options_.node_limit.bytes;
    if (fits) {
      pack.Replace(at, element);
      return Commit(node);
    }
  }
  Erase(index, 1);
  Insert(index, element);
}

void Quicklist::Erase(size_t index, size_t count) {
  if (count == 0) return;
  auto [node, offset] = Locate(index);
  while (count > 0) {
    Node* const next = node->next;
    const size_t taken = std::min(count, node->count - offset);
    if (taken == node->count) {
      Unlink(node);
    } else {
      Listpack& pack = node->Edit();
      pack.Erase(pack.Seek(static_cast<int64_t>(offset)), taken);
      Commit(node);
    }
    count -= taken;
    node = next;
    offset = 0;
  }
}

size_t Quicklist::Remove(Element unwanted, ListEnd from, size_t limit) {
  size_t removed = 0;
  Listpack scratch;
  for (Node* node = from == ListEnd::kFront ? head_ : tail_; node != nullptr && removed < limit;) {
    Node* const following = from == ListEnd::kFront ? node->next : node->previous;
    // Looking first spares the nodes without a match from being compressed again.
    if (const Listpack& pack = node->Read(scratch);
        pack.Find(unwanted, pack.begin()) != pack.end()) {
      removed += RemoveFromListpack(node->Edit(), unwanted, from, limit - removed);
      Commit(node);
    }
    node = following;
  }
  return removed;
}

void Quicklist::AppendNode(Listpack pack) {
  if (!pack.empty()) LinkAfter(tail_, std::move(pack), false);
}

const Listpack* Quicklist::SoleListpack() const {
  return node_count_ == 1 && !head_->plain ? &head_->pack() : nullptr;
}

Quicklist::Place Quicklist::Locate(size_t index) const {
  if (index < size_ / 2) {
    Node* node = head_;
    for (; index >= node->count; node = node->next) index -= node->count;
    return {node, index};
  }
  Node* node = tail_;
  size_t after = size_ - 1 - index;
  for (; after >= node->count; node = node->previous) after -= node->count;
  return {node, node->count - 1 - after};
}

bool Quicklist::HasRoom(const Node* node, std::string_view element) const {
  return node != nullptr && !node->plain && element.size() < options_.plain_bytes &&
         options_.node_limit.Allows(node->byte_size() + element.size() + kFramingBytes,
                                    node->count + size_t{1});
}

void Quicklist::InsertInto(Node* node, size_t offset, std::string_view element) {
  Listpack& pack = node->Edit();
  pack.Insert(pack.Seek(static_cast<int64_t>(offset)), element);
  Commit(node);
}

void Quicklist::InsertBetween(Node* previous, Node* next, std::string_view element) {
  if (HasRoom(previous, element)) return InsertInto(previous, previous->count, element);
  if (HasRoom(next, element)) return InsertInto(next, 0, element);
  const bool plain = element.size() >= options_.plain_bytes;
  Listpack pack;
  pack.Append(plain ? Element::Verbatim(element) : Element(element));
  LinkAfter(previous, std::move(pack), plain);
}

void Quicklist::MergeWithNext(Node* node) {
  Node* const next = node->next;
  if (next == nullptr || node->plain || next->plain ||
      !options_.node_limit.Allows(node->byte_size() + next->byte_size() - Listpack::kEmptyBytes,
                                  size_t{node->count} + next->count)) {
    return;
  }
  node->Edit().AppendAll(next->Edit());
  Commit(node);
  Unlink(next);
}

Quicklist::Node* Quicklist::LinkAfter(Node* previous, Listpack pack, bool plain) {
  Node* const node = new Node(std::move(pack), plain);
  node->previous = previous;
  node->next = std::exchange(previous != nullptr ? previous->next : head_, node);
  (node->next != nullptr ? node->next->previous : tail_) = node;
  ++node_count_;
  Commit(node);
  RecompressEnds();
  return node;
}

void Quicklist::Unlink(Node* node) {
  (node->previous != nullptr ? node->previous->next : head_) = node->next;
  (node->next != nullptr ? node->next->previous : tail_) = node->previous;
  size_ -= node->count;
  --node_count_;
  delete node;
  RecompressEnds();
}

void Quicklist::Commit(Node* node) {
  const size_t count = node->pack().size();
  if (count == 0) return Unlink(node);
  size_ = size_ - node->count + count;
  node->count = static_cast<uint32_t>(count);
  if (options_.compress_depth > 0 && IsInner(node)) node->Compress();
}

bool Quicklist::IsInner(const Node* node) const {
  const Node* before = node;
  const Node* after = node;
  for (size_t i = 0; i < options_.compress_depth; ++i) {
    before = before->previous;
    after = after->next;
    if (before == nullptr || after == nullptr) return false;
  }
  return true;
}

// One node more or fewer moves each boundary of the compressed stretch by at most one node.
void Quicklist::RecompressEnds() {
  const size_t depth = options_.compress_depth;
  if (depth == 0) return;
  Node* front = head_;
  Node* back = tail_;
  for (size_t i = 0; i < std::min(depth, node_count_); ++i) {
    std::exchange(front, front->next)->Decompress();
    std::exchange(back, back->previous)->Decompress();
  }
  if (node_count_ > 2 * depth) {
    front->Compress();
    back->Compress();
  }
}

}  // namespace redoubt
