// A long list, as a chain of listpacks of bounded size. With a compress depth of 1:
//
//   [listpack] <-> [LZF] <-> [LZF] <-> [listpack]
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "common/function_ref.h"
#include "node/structures/listpack.h"
#include "node/structures/listpack_sequence.h"

namespace redoubt {

// How large a node may grow.
struct NodeLimit {
  // As list-max-listpack-size has it: a count of elements, or -1 to -5 for 4 to 64 KB.
  static NodeLimit FromSetting(int64_t setting);
  bool Allows(size_t node_bytes, size_t node_elements) const {
    return node_bytes <= bytes && node_elements <= elements;
  }

  size_t bytes;
  size_t elements;
};

// Invariant: no node is empty. The `compress_depth` nodes at each end are uncompressed, and those
// between are compressed if that makes them smaller. Reading changes nothing.
// Thread: one at a time.
class Quicklist {
 public:
  // What the format of a node can address, with room for the framing.
  static constexpr size_t kMaxElementBytes = (size_t{1} << 32) - 1024;

  struct Options {
    NodeLimit node_limit;
    size_t compress_depth;  // 0 turns compression off.
    size_t plain_bytes;     // An element this large gets a plain node, which it never shares.
  };

  // A node as an RDB file holds it.
  struct NodeView {
    bool plain;       // `bytes` is one element, not a listpack.
    bool compressed;  // `bytes` is the LZF form of a listpack; never for a plain node.
    std::string_view bytes;
    size_t uncompressed_bytes;
    size_t elements;
  };

  explicit Quicklist(const Options& options) : options_(options) {}
  Quicklist(const Quicklist&) = delete;
  Quicklist& operator=(const Quicklist&) = delete;
  ~Quicklist();
  std::unique_ptr<Quicklist> Clone() const;

  const Options& options() const { return options_; }
  size_t size() const { return size_; }
  size_t node_count() const { return node_count_; }
  // Bytes, this object included, estimated from `samples` nodes; 0 measures them all.
  size_t MemoryUsage(size_t samples) const;
  // As a Collection does, but only for the nodes near either end.
  uint64_t Defragment(uint64_t cursor);

  // Visits the elements in order from `from`, leaving out the first `skip`.
  void Walk(ListEnd from, size_t skip, ElementVisitor visit) const;
  void ForEachNode(FunctionRef<void(const NodeView&)> visit) const;

  // Indexes count from the front and must be in range; Insert also takes size().
  void Push(ListEnd end, std::string_view element);
  void Insert(size_t index, std::string_view element);
  void Replace(size_t index, std::string_view element);
  void Erase(size_t index, size_t count);
  // Removes the `limit` matches nearest to `from`, and returns how many there were.
  size_t Remove(Element unwanted, ListEnd from, size_t limit);

  // Adopts `pack` as the last node, whatever its size. An empty one is dropped.
  void AppendNode(Listpack pack);
  // The whole list, if it is one node and not a plain one; otherwise null.
  const Listpack* SoleListpack() const;

 private:
  class Node;
  struct Place {
    Node* node;
    size_t offset;  // Elements of that node that come before the place.
  };

  // `index` is below size().
  Place Locate(size_t index) const;
  bool HasRoom(const Node* node, std::string_view element) const;
  void InsertInto(Node* node, size_t offset, std::string_view element);
  // Either neighbour may be null, for an end of the list.
  void InsertBetween(Node* previous, Node* next, std::string_view element);
  void MergeWithNext(Node* node);
  // With a null `previous`, the node becomes the head.
  Node* LinkAfter(Node* previous, Listpack pack, bool plain);
  void Unlink(Node* node);
  // Restores the invariant after the node's listpack was edited; an emptied node is freed.
  void Commit(Node* node);
  bool IsInner(const Node* node) const;
  void RecompressEnds();

  const Options options_;
  Node* head_ = nullptr;
  Node* tail_ = nullptr;
  size_t size_ = 0;
  size_t node_count_ = 0;
};

}  // namespace redoubt
