// An ordered map from stream ids: a radix tree over their 16 bytes.
//
// A branch exists only where ids part, and skips the bytes that they share. The leaves are chained
// in order, so a step either way takes no search:
//
//              branch at byte 7
//             /0x01            \0x02
//      branch at byte 15        |
//      /0x00     \0x01          |
//    1-0   <->   1-1    <->    2-0
//
// Invariants: a branch has at least two children, and a leaf never moves.
// Thread: one at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "node/structures/stream_id.h"

namespace redoubt {

// The part that does not depend on the mapped type. It owns the branches but not the leaves.
class RadixIndex {
 public:
  struct Node {
    StreamId id;  // Of a branch, only the first `depth` bytes count.
    uint8_t depth = StreamId::kBytes;
  };
  struct Leaf : Node {
    Leaf* before = nullptr;
    Leaf* after = nullptr;
  };

  RadixIndex() = default;
  RadixIndex(RadixIndex&& other) noexcept
      : root_(std::exchange(other.root_, nullptr)),
        first_(std::exchange(other.first_, nullptr)),
        last_(std::exchange(other.last_, nullptr)),
        size_(std::exchange(other.size_, 0)),
        branches_(std::exchange(other.branches_, 0)) {}
  ~RadixIndex() { Clear(); }

  size_t size() const { return size_; }
  Leaf* first() const { return first_; }
  Leaf* last() const { return last_; }
  Leaf* Ceiling(StreamId id) const;
  Leaf* Floor(StreamId id) const;

  // False, and no change, if the id is taken.
  bool Link(Leaf* leaf);
  void Unlink(Leaf* leaf);
  void Clear();

  size_t CountNodes() const;
  size_t BranchBytes() const;

 private:
  Node* root_ = nullptr;
  Leaf* first_ = nullptr;
  Leaf* last_ = nullptr;
  size_t size_ = 0;
  size_t branches_ = 0;
};

template <typename T>
class RadixTree {
 public:
  class Item : private RadixIndex::Leaf {
   public:
    StreamId id() const { return Node::id; }
    // Null at either end.
    const Item* next() const { return static_cast<Item*>(after); }
    Item* next() { return static_cast<Item*>(after); }
    const Item* previous() const { return static_cast<Item*>(before); }
    Item* previous() { return static_cast<Item*>(before); }

    T value;

   private:
    friend class RadixTree;
    Item(StreamId key, T&& mapped) : Leaf{{key}}, value(std::move(mapped)) {}
  };

  RadixTree() = default;
  RadixTree(RadixTree&& other) noexcept = default;
  ~RadixTree() {
    // The index still reads its leaves while it frees the branches.
    Item* item = first();
    index_.Clear();
    while (item != nullptr) delete std::exchange(item, item->next());
  }

  size_t size() const { return index_.size(); }
  bool empty() const { return size() == 0; }

  // These return null if there is no such item.
  const Item* first() const { return static_cast<Item*>(index_.first()); }
  Item* first() { return static_cast<Item*>(index_.first()); }
  const Item* last() const { return static_cast<Item*>(index_.last()); }
  Item* last() { return static_cast<Item*>(index_.last()); }
  const Item* Find(StreamId id) const { return Lookup(id); }
  Item* Find(StreamId id) { return Lookup(id); }
  // The lowest at or above `id`.
  const Item* Ceiling(StreamId id) const { return static_cast<Item*>(index_.Ceiling(id)); }
  Item* Ceiling(StreamId id) { return static_cast<Item*>(index_.Ceiling(id)); }
  // The highest at or below `id`.
  const Item* Floor(StreamId id) const { return static_cast<Item*>(index_.Floor(id)); }
  Item* Floor(StreamId id) { return static_cast<Item*>(index_.Floor(id)); }

  // Null, and no change, if the id is taken.
  Item* Insert(StreamId id, T value) {
    auto* const item = new Item(id, std::move(value));
    if (index_.Link(item)) return item;
    delete item;
    return nullptr;
  }
  void Erase(Item* item) {
    index_.Unlink(item);
    delete item;
  }

  // Leaves, branches and runs of skipped bytes, as XINFO counts them. Visits every branch.
  size_t CountNodes() const { return index_.CountNodes(); }
  // Roughly; without what the values point to.
  size_t MemoryUsage() const { return size() * sizeof(Item) + index_.BranchBytes(); }

 private:
  Item* Lookup(StreamId id) const {
    auto* const item = static_cast<Item*>(index_.Ceiling(id));
    return item != nullptr && item->id() == id ? item : nullptr;
  }

  RadixIndex index_;
};

}  // namespace redoubt
