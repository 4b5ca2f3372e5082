#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace redoubt {

// A min-heap with four children to a node, from which any slot can be taken. It grows a block at a
// time, so a heap of millions is never copied.
//
// A `Slot` is a small handle. It has `int64_t deadline() const`, and `SetPosition(uint32_t) const`,
// which the heap calls wherever it puts the slot. The calls that take a position never look at the
// slot that was there, so what that slot pointed to may have been freed.
template <typename Slot>
class DeadlineHeap {
 public:
  bool empty() const { return blocks_.empty(); }
  size_t size() const {
    return empty() ? 0 : (blocks_.size() - 1) * kBlockSlots + blocks_.back().size();
  }
  // Position 0 has the earliest deadline.
  const Slot& operator[](size_t position) const {
    return blocks_[position / kBlockSlots][position % kBlockSlots];
  }
  size_t MemoryUsage() const {
    if (empty()) return 0;
    return blocks_.capacity() * sizeof(blocks_[0]) +
           ((blocks_.size() - 1) * kBlockSlots + blocks_.back().capacity()) * sizeof(Slot);
  }
  // How many deadlines are before `time`. It stops counting at `limit`.
  size_t CountBefore(int64_t time, size_t limit) const { return CountUnder(0, time, limit); }

  void Push(Slot slot) {
    if (empty() || blocks_.back().size() == kBlockSlots) blocks_.emplace_back();
    blocks_.back().push_back(slot);
    ReplaceWithEarlier(size() - 1, slot);
  }
  void Erase(size_t position) {
    const Slot last = blocks_.back().back();
    blocks_.back().pop_back();
    if (blocks_.back().empty()) blocks_.pop_back();
    if (empty()) blocks_.shrink_to_fit();
    if (position < size()) Replace(position, last);
  }
  void Replace(size_t position, Slot slot) {
    const bool rises = position > 0 && slot.deadline() < (*this)[Parent(position)].deadline();
    rises ? ReplaceWithEarlier(position, slot) : ReplaceWithLater(position, slot);
  }
  // These two save a comparison, and so a cache miss. Either allows an equal deadline.
  void ReplaceWithEarlier(size_t position, Slot slot) {
    while (position > 0 && slot.deadline() < (*this)[Parent(position)].deadline()) {
      Put(position, (*this)[Parent(position)]);
      position = Parent(position);
    }
    Put(position, slot);
  }
  void ReplaceWithLater(size_t position, Slot slot) {
    for (const size_t end = size(); FirstChild(position) < end;) {
      size_t least = FirstChild(position);
      const size_t stop = std::min(least + kChildren, end);
      for (size_t child = least + 1; child < stop; ++child) {
        if ((*this)[child].deadline() < (*this)[least].deadline()) least = child;
      }
      if (slot.deadline() <= (*this)[least].deadline()) break;
      Put(position, (*this)[least]);
      position = least;
    }
    Put(position, slot);
  }

 private:
  static constexpr size_t kChildren = 4;
  static constexpr size_t kBlockSlots = 128;

  static size_t Parent(size_t position) { return (position - 1) / kChildren; }
  static size_t FirstChild(size_t position) { return position * kChildren + 1; }

  void Put(size_t position, Slot slot) {
    blocks_[position / kBlockSlots][position % kBlockSlots] = slot;
    slot.SetPosition(static_cast<uint32_t>(position));
  }
  size_t CountUnder(size_t position, int64_t time, size_t limit) const {
    if (limit == 0 || position >= size() || (*this)[position].deadline() >= time) return 0;
    size_t count = 1;
    for (size_t i = 0; i < kChildren; ++i)
      count += CountUnder(FirstChild(position) + i, time, limit - count);
    return count;
  }

  std::vector<std::vector<Slot>> blocks_;  // None is empty, and all but the last are full.
};

}  // namespace redoubt
