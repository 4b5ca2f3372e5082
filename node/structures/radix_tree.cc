#include "node/structures/radix_tree.h"

#include <array>
#include <bit>
#include <vector>

namespace redoubt {
namespace {

using Node = RadixIndex::Node;
using Leaf = RadixIndex::Leaf;

// Children are packed in order; a bitmap says which bytes have one.
struct Branch : Node {
  std::array<uint64_t, 4> present{};
  std::vector<Node*> children;

  bool Has(StreamId key) const {
    const uint8_t byte = key.Byte(depth);
    return (present[byte / 64] >> (byte % 64) & 1) != 0;
  }
  // Where the child on the way to `key` is, or would be.
  size_t IndexOf(StreamId key) const {
    const uint8_t byte = key.Byte(depth);
    size_t index = std::popcount(present[byte / 64] & ((uint64_t{1} << (byte % 64)) - 1));
    for (size_t word = 0; word < byte / 64U; ++word) index += std::popcount(present[word]);
    return index;
  }
  void Add(Node* child) {
    children.insert(children.begin() + static_cast<ptrdiff_t>(IndexOf(child->id)), child);
    Toggle(child->id);
  }
  void Remove(StreamId key) {
    children.erase(children.begin() + static_cast<ptrdiff_t>(IndexOf(key)));
    Toggle(key);
  }
  void Toggle(StreamId key) {
    const uint8_t byte = key.Byte(depth);
    present[byte / 64] ^= uint64_t{1} << (byte % 64);
  }
};

Branch* AsBranch(Node* node) {
  return node->depth < StreamId::kBytes ? static_cast<Branch*>(node) : nullptr;
}

uint8_t SharedBytes(StreamId a, StreamId b) {
  const int bits =
      a.ms != b.ms ? std::countl_zero(a.ms ^ b.ms) : 64 + std::countl_zero(a.seq ^ b.seq);
  return static_cast<uint8_t>(bits / 8);
}

Leaf* Lowest(Node* node) {
  while (Branch* branch = AsBranch(node)) node = branch->children.front();
  return static_cast<Leaf*>(node);
}

Leaf* Highest(Node* node) {
  while (Branch* branch = AsBranch(node)) node = branch->children.back();
  return static_cast<Leaf*>(node);
}

// The recursion below is no deeper than an id is long.
void FreeBranches(Node* node) {
  Branch* const branch = AsBranch(node);
  if (branch == nullptr) return;
  for (Node* child : branch->children) FreeBranches(child);
  delete branch;
}

size_t CountFrom(Node* node, size_t depth) {
  size_t count = node->depth > depth ? 2 : 1;
  if (const Branch* branch = AsBranch(node)) {
    for (Node* child : branch->children) count += CountFrom(child, branch->depth + 1);
  }
  return count;
}

}  // namespace

void RadixIndex::Clear() {
  if (root_ != nullptr) FreeBranches(root_);
  root_ = first_ = last_ = nullptr;
  size_ = branches_ = 0;
}

Leaf* RadixIndex::Ceiling(StreamId id) const {
  // Streams grow at one end and shrink at the other, so most searches end here.
  if (last_ == nullptr || id > last_->id) return nullptr;
  if (id <= first_->id) return first_;

  Node* node = root_;
  while (SharedBytes(id, node->id) >= node->depth) {
    const Branch* const branch = AsBranch(node);
    if (branch == nullptr) return static_cast<Leaf*>(node);
    const size_t index = branch->IndexOf(id);
    if (index == branch->children.size()) return Highest(node)->after;
    if (!branch->Has(id)) return Lowest(branch->children[index]);
    node = branch->children[index];
  }
  return id < node->id ? Lowest(node) : Highest(node)->after;
}

Leaf* RadixIndex::Floor(StreamId id) const {
  Leaf* const ceiling = Ceiling(id);
  if (ceiling == nullptr) return last_;
  return ceiling->id == id ? ceiling : ceiling->before;
}

bool RadixIndex::Link(Leaf* leaf) {
  const StreamId id = leaf->id;
  Leaf* const after = Ceiling(id);
  if (after != nullptr && after->id == id) return false;
  leaf->after = after;
  leaf->before = std::exchange(after != nullptr ? after->before : last_, leaf);
  (leaf->before != nullptr ? leaf->before->after : first_) = leaf;
  if (++size_ == 1) {
    root_ = leaf;
    return true;
  }

  Node** slot = &root_;
  while (SharedBytes(id, (*slot)->id) >= (*slot)->depth) {
    auto* const branch = static_cast<Branch*>(*slot);  // A leaf would have had the same id.
    if (!branch->Has(id)) {
      branch->Add(leaf);
      return true;
    }
    slot = &branch->children[branch->IndexOf(id)];
  }
  auto* const fork = new Branch{{id, SharedBytes(id, (*slot)->id)}};
  ++branches_;
  fork->children.reserve(2);
  fork->Add(std::exchange(*slot, fork));
  fork->Add(leaf);
  return true;
}

void RadixIndex::Unlink(Leaf* leaf) {
  (leaf->before != nullptr ? leaf->before->after : first_) = leaf->after;
  (leaf->after != nullptr ? leaf->after->before : last_) = leaf->before;
  if (--size_ == 0) {
    root_ = nullptr;
    return;
  }

  for (Node** slot = &root_;;) {
    auto* const branch = static_cast<Branch*>(*slot);
    Node** const child = &branch->children[branch->IndexOf(leaf->id)];
    if (*child != leaf) {
      slot = child;
      continue;
    }
    branch->Remove(leaf->id);
    if (branch->children.size() == 1) {
      *slot = branch->children.front();
      delete branch;
      --branches_;
    }
    return;
  }
}

size_t RadixIndex::CountNodes() const { return root_ == nullptr ? 1 : CountFrom(root_, 0); }

size_t RadixIndex::BranchBytes() const {
  return branches_ * sizeof(Branch) + (branches_ + size_) * sizeof(Node*);
}

}  // namespace redoubt
