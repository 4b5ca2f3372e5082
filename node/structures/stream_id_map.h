// An ordered map from stream ids to small values, which costs little more than the pairs' own
// bytes.
//
// The items lie in sorted runs, and a radix tree finds the run:
//
//   1-0 -> [ 1-0  1-1  4-0  end ]      7-2 -> [ 8-0  9-0  end ]
//
// The end of a run looks like an item with the id 0-0, which no item but the very first can have,
// and leads on to the next run. So a plain pointer to an item is enough to walk the map.
//
// Invariant: no run is empty, and its ids are at or above its key and below the next run's key.
// Inserting or erasing invalidates all pointers to items.
// Thread: one at a time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <type_traits>
#include <utility>

#include "node/structures/radix_tree.h"
#include "node/structures/slab_heap.h"

namespace redoubt {

template <typename T>
class StreamIdMap {
 public:
  class Item {
   public:
    StreamId id() const { return id_; }
    // Null after the last.
    const Item* next() const {
      if (!this[1].id_.IsZero()) return this + 1;
      End end;
      std::memcpy(static_cast<void*>(&end), this + 1, sizeof end);
      return FirstOf(end.leaf->next());
    }

   private:
    friend class StreamIdMap;
    StreamId id_;

   public:
    [[no_unique_address]] T value;
  };

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  size_t run_count() const { return runs_.size(); }

  // These return null if there is no such item.
  const Item* first() const { return FirstOf(runs_.first()); }
  const Item* last() const { return empty() ? nullptr : runs_.last()->value.end() - 1; }
  // The lowest at or above `id`.
  const Item* Ceiling(StreamId id) const {
    const Leaf* const leaf = runs_.Floor(id);
    if (leaf == nullptr) return first();
    const Item* const item = leaf->value.LowerBound(id);
    return item != leaf->value.end() ? item : FirstOf(leaf->next());
  }
  const Item* Find(StreamId id) const {
    const Item* const item = Ceiling(id);
    return item != nullptr && item->id_ == id ? item : nullptr;
  }

  // A new item has the default value.
  Item& FindOrInsert(StreamId id) {
    Leaf* leaf = LeafFor(id);
    size_t index = leaf->value.LowerBound(id) - leaf->value.items;
    if (index < leaf->value.count && leaf->value.items[index].id_ == id)
      return leaf->value.items[index];
    if (leaf->value.count == kRunItems) {
      // Ids mostly arrive in order, and then leave full runs behind them.
      const size_t kept = index == kRunItems && leaf->next() == nullptr ? kRunItems : kRunItems / 2;
      Leaf* const right = runs_.Insert(kept == kRunItems ? id : leaf->value.items[kept].id_, {});
      MoveTail(*leaf, kept, *right);
      if (id >= right->id()) {
        leaf = right;
        index -= kept;
      }
    }
    Resize(*leaf, leaf->value.count + 1);
    Item* const item = leaf->value.items + index;
    std::copy_backward(item, leaf->value.end() - 1, leaf->value.end());
    item->value = {};
    item->id_ = id;
    ++size_;
    return *item;
  }

  // The id must be there.
  void Erase(StreamId id) {
    Leaf* const leaf = runs_.Floor(id);
    Item* const item = leaf->value.LowerBound(id);
    std::copy(item + 1, leaf->value.end(), item);
    --size_;
    if (leaf->value.count == 1) return runs_.Erase(leaf);
    Resize(*leaf, leaf->value.count - 1);
    if (!AbsorbNextIfSparse(*leaf) && leaf->previous() != nullptr)
      AbsorbNextIfSparse(*leaf->previous());
  }

  // Roughly.
  size_t MemoryUsage() const {
    return runs_.MemoryUsage() + runs_.size() * sizeof(End) + size_ * sizeof(Item);
  }

 private:
  static_assert(std::is_trivially_copyable_v<T>);
  static constexpr size_t kRunItems = 64;
  // A run's block grows and shrinks by so many items.
  static constexpr size_t kItemStep = 4;

  struct Run {
    Run() = default;
    Run(Run&& other) noexcept
        : items(std::exchange(other.items, nullptr)), count(std::exchange(other.count, 0)) {}
    ~Run() { slab::Free(items); }

    Item* end() const { return items + count; }
    Item* LowerBound(StreamId id) const {
      return std::partition_point(items, end(), [id](const Item& item) { return item.id_ < id; });
    }

    Item* items = nullptr;
    size_t count = 0;
  };
  using Leaf = typename RadixTree<Run>::Item;
  struct End {
    StreamId zero;
    const Leaf* leaf = nullptr;
  };

  static const Item* FirstOf(const Leaf* leaf) {
    return leaf != nullptr ? leaf->value.items : nullptr;
  }

  // Items that it adds are unset.
  static void Resize(Leaf& leaf, size_t count) {
    const auto bytes_for = [](size_t items) {
      return (items + kItemStep - 1) / kItemStep * kItemStep * sizeof(Item) +
             std::max(sizeof(End), sizeof(Item));
    };
    Run& run = leaf.value;
    if (run.items == nullptr || bytes_for(count) != bytes_for(run.count))
      run.items = static_cast<Item*>(slab::Reallocate(run.items, bytes_for(count)));
    run.count = count;
    const End end{.leaf = &leaf};
    std::memcpy(static_cast<void*>(run.end()), &end, sizeof end);
  }

  // Moves all but the first `kept` items of `from` to the end of `to`.
  static void MoveTail(Leaf& from, size_t kept, Leaf& to) {
    Resize(to, to.value.count + from.value.count - kept);
    std::copy_backward(from.value.items + kept, from.value.end(), to.value.end());
    Resize(from, kept);
  }

  // For an id below every key, the first run gets the lowest key that there is.
  Leaf* LeafFor(StreamId id) {
    if (Leaf* const leaf = runs_.Floor(id)) return leaf;
    Leaf* const leaf = runs_.Insert({}, {});
    if (leaf->next() != nullptr) AbsorbNext(*leaf);
    return leaf;
  }

  void AbsorbNext(Leaf& leaf) {
    MoveTail(*leaf.next(), 0, leaf);
    runs_.Erase(leaf.next());
  }

  bool AbsorbNextIfSparse(Leaf& leaf) {
    if (leaf.next() == nullptr || leaf.value.count + leaf.next()->value.count > kRunItems / 2)
      return false;
    AbsorbNext(leaf);
    return true;
  }

  RadixTree<Run> runs_;
  size_t size_ = 0;
};

}  // namespace redoubt
