#include "node/structures/skiplist.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <limits>
#include <new>
#include <utility>

#include "common/check.h"
#include "common/memory.h"
#include "common/prefetch.h"
#include "common/random.h"
#include "node/structures/packed_pointer.h"
#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

constexpr int kMaxHeight = 28;
constexpr size_t kChunkSlots = 64;
// A chunk's room grows and shrinks by so many slots, which keeps the scores aligned.
constexpr size_t kSlotStep = 4;
constexpr size_t kSparseSlots = kChunkSlots / 4;
// A merge leaves room, so that the next insertion does not undo it.
constexpr size_t kMergedSlots = kChunkSlots * 3 / 4;
constexpr size_t kCacheLine = 64;

// Each level has half the towers of the one below.
int RandomHeight() { return std::min(kMaxHeight, 1 + std::countr_zero(ThreadRandom().Next())); }

// The compiler would turn the conditional operator into a branch.
template <typename T>
T* Choose(bool first, T* a, T* b) {
  const uintptr_t mask = -uintptr_t{first};
  return reinterpret_cast<T*>((reinterpret_cast<uintptr_t>(a) & mask) |
                              (reinterpret_cast<uintptr_t>(b) & ~mask));
}

}  // namespace

struct Skiplist::Link {
  Chunk* next = nullptr;
  double fence = std::numeric_limits<double>::infinity();
  size_t span = 0;  // Without `next`, it reaches to the end of the list.
};

// Followed in memory by its tower of links. The slots are a block of their own, so that the towers
// lie close together and a search touches few pages.
struct Skiplist::Chunk {
  using NodePointer = PackedPointer<Node>;
  static constexpr size_t kSlotBytes = sizeof(double) + sizeof(NodePointer);

  Chunk* previous;
  int height;
  uint16_t count = 0;
  uint16_t capacity = 0;
  Node* first = nullptr;     // Repeats nodes()[0].
  double* scores = nullptr;  // `capacity` of them, and then as many nodes.

  static size_t BytesFor(int height) { return sizeof(Chunk) + height * sizeof(Link); }

  static Chunk* Make(Chunk* previous, int height) {
    auto* chunk = new (Allocate(BytesFor(height))) Chunk{previous, height};
    for (int level = 0; level < height; ++level) new (&chunk->link(level)) Link;
    return chunk;
  }

  static void Destroy(Chunk* chunk) {
    slab::Free(chunk->scores);
    Free(chunk);
  }

  NodePointer* nodes() const { return reinterpret_cast<NodePointer*>(scores + capacity); }
  Node* node(size_t slot) const { return nodes()[slot].get(); }
  Link& link(int level) { return reinterpret_cast<Link*>(this + 1)[level]; }
  Chunk* next() { return link(0).next; }

  void Prefetch() const {
    const auto start = reinterpret_cast<uintptr_t>(scores);
    for (uintptr_t at = start & -kCacheLine; at < start + capacity * kSlotBytes; at += kCacheLine)
      PrefetchLine(reinterpret_cast<const void*>(at));
  }

  // A binary search with no branch to mispredict.
  size_t CountBelow(double score, bool or_equal) const {
    if (count == 0) return 0;
    const auto is_below = [&](size_t i) -> size_t {
      return or_equal ? scores[i] <= score : scores[i] < score;
    };
    size_t below = 0;
    for (size_t left = count; left > 1; left -= left / 2)
      below += left / 2 & -is_below(below + left / 2 - 1);
    return below + is_below(below);
  }

  // Where a new member belongs. Other members' bytes are read only to break a tie.
  size_t SlotFor(double score, std::string_view member) const {
    const size_t begin = CountBelow(score, false);
    size_t end = begin;
    while (end < count && scores[end] == score) ++end;
    const auto is_before = [member](NodePointer other) { return other->member() < member; };
    return std::partition_point(nodes() + begin, nodes() + end, is_before) - nodes();
  }

  size_t SlotOf(const Node* wanted) const {
    size_t slot = CountBelow(wanted->score(), false);
    while (slot < count && node(slot) != wanted) ++slot;
    REDOUBT_CHECK(slot < count);
    return slot;
  }

  // Takes the smallest block for `slots`, which is at least `count`.
  void Refit(size_t slots) {
    const NodePointer* const old_nodes = nodes();
    capacity = std::max((slots + kSlotStep - 1) / kSlotStep, size_t{1}) * kSlotStep;
    const double* const old_scores =
        std::exchange(scores, static_cast<double*>(slab::Allocate(capacity * kSlotBytes)));
    std::copy_n(old_scores, count, scores);
    std::copy_n(old_nodes, count, nodes());
    slab::Free(old_scores);
  }

  // Copies the slots of `source` from `from` on to slot `to`; they become this chunk's last.
  void CopyTail(const Chunk& source, size_t from, size_t to) {
    const size_t moved = source.count - from;
    if (to + moved > capacity) Refit(to + moved);
    std::memmove(scores + to, source.scores + from, moved * sizeof(double));
    std::memmove(nodes() + to, source.nodes() + from, moved * sizeof(NodePointer));
    count = static_cast<uint16_t>(to + moved);
    if (to == 0 && count > 0) first = node(0);
  }

  void Insert(size_t slot, Node* added) {
    CopyTail(*this, slot, slot + 1);
    scores[slot] = added->score();
    nodes()[slot] = NodePointer(added);
    if (slot == 0) first = added;
  }

  void Erase(size_t slot, size_t erased) {
    CopyTail(*this, slot + erased, slot);
    if (count + 2 * kSlotStep <= capacity) Refit(count);
  }
};

// For each level in use, the last tower at or before some chunk, and the rank where it starts.
struct Skiplist::Path {
  Chunk* towers[kMaxHeight];
  size_t ranks[kMaxHeight];

  Chunk* chunk() const { return towers[0]; }
  size_t rank() const { return ranks[0]; }
  Link& link(int level) const { return towers[level]->link(level); }
};

Skiplist::Skiplist() : head_(Chunk::Make(nullptr, 1)) {}

Skiplist::~Skiplist() {
  for (Chunk* chunk = head_; chunk != nullptr;) {
    for (size_t slot = 0; slot < chunk->count; ++slot) slab::Free(chunk->node(slot));
    Chunk* const next = chunk->next();
    Chunk::Destroy(chunk);
    chunk = next;
  }
}

// Takes every link for which `follow(link, rank of the linked chunk)` holds.
template <typename Follow>
Skiplist::Path Skiplist::Descend(Follow follow) const {
  Path path;
  Chunk* chunk = head_;
  size_t rank = 0;
  int level = height_;
  do {
    --level;
    for (const Link* link = &chunk->link(level);
         link->next != nullptr && follow(*link, rank + link->span); link = &chunk->link(level)) {
      rank += link->span;
      chunk = link->next;
    }
    path.towers[level] = chunk;
    path.ranks[level] = rank;
  } while (level > 0);
  chunk->Prefetch();
  return path;
}

// The search for a member's place, one link at a time. Whether a link is taken is a coin toss, so
// a step decides that without a branch, and two searches can then wait for memory side by side.
class Skiplist::Search {
 public:
  Search(const Skiplist& list, double score, std::string_view member, Path& path)
      : score_(score), member_(member), path_(path), chunk_(list.head_), level_(list.height_ - 1) {}

  bool done() const { return level_ < 0; }

  [[gnu::always_inline]] void Step() {
    const Link& link = chunk_->link(level_);
    bool follow = link.fence < score_;
    if (link.fence == score_ && link.next != nullptr) [[unlikely]]
      follow = link.next->first->score() == score_ && link.next->first->member() <= member_;
    path_.towers[level_] = chunk_;
    path_.ranks[level_] = rank_;
    chunk_ = Choose(follow, link.next, chunk_);
    rank_ += link.span & -size_t{follow};
    level_ -= !follow;
  }

  [[gnu::always_inline]] void Finish() {
    while (!done()) Step();
    chunk_->Prefetch();
  }

 private:
  const double score_;
  const std::string_view member_;
  Path& path_;
  Chunk* chunk_;
  size_t rank_ = 0;
  int level_;
};

Skiplist::Path Skiplist::PathTo(double score, std::string_view member) const {
  Path path;
  Search(*this, score, member, path).Finish();
  return path;
}

void Skiplist::PrefetchPlaces(std::span<const Place> places) {
  struct Walk {
    Chunk* chunk;
    int level;
    double score;
  };
  std::array<Walk, kPlacesAtOnce> walks;
  size_t walking = 0;
  for (const auto& [list, score] : places.first(std::min(places.size(), kPlacesAtOnce)))
    walks[walking++] = {list->head_, list->height_ - 1, score};
  std::array<const Chunk*, kPlacesAtOnce> reached;
  size_t arrived = 0;
  while (walking > 0) {
    for (Walk walk : std::span(walks).first(std::exchange(walking, 0))) {
      const Link& link = walk.chunk->link(walk.level);
      // At an equal fence, a member may be on either side; it is more often the chunk's first.
      const bool follow = (link.fence <= walk.score) & (link.next != nullptr);
      walk.chunk = Choose(follow, link.next, walk.chunk);
      walk.level -= !follow;
      if (walk.level < 0) {
        PrefetchLine(walk.chunk);
        reached[arrived++] = walk.chunk;
        continue;
      }
      PrefetchLine(&walk.chunk->link(walk.level));
      walks[walking++] = walk;
    }
  }
  for (const Chunk* chunk : std::span(reached).first(arrived)) chunk->Prefetch();
}

Skiplist::Path Skiplist::PathToRank(size_t rank) const {
  return Descend([rank](const Link&, size_t next_rank) { return next_rank <= rank; });
}

Skiplist::Node* Skiplist::Insert(double score, std::string_view member) {
  const Path path = PathTo(score, member);
  auto* node = new (slab::Allocate(sizeof(Node) + SizedBytes(member))) Node;
  node->set_score(score);
  WriteSized(reinterpret_cast<char*>(node + 1), member);
  Attach(node, path);
  return node;
}

void Skiplist::Attach(Node* node, const Path& path) {
  const size_t slot = path.chunk()->SlotFor(node->score(), node->member());
  if (path.chunk()->count == kChunkSlots) {
    // Members that arrive in order, as timestamps do, leave nearly full chunks behind them.
    const size_t first = path.rank();
    size_t kept = kChunkSlots / 2;
    if (first + slot == 0) kept = 1;
    if (first + slot == size_) kept = kChunkSlots - 1;
    Split(first, kept);
    return Attach(node, PathTo(node->score(), node->member()));
  }
  path.chunk()->Insert(slot, node);
  for (int level = 0; level < height_; ++level) ++path.link(level).span;
  ++size_;
}

// The head's tower grows with the list, so that a short list stays small.
void Skiplist::RaiseHead() {
  if (head_->height == height_) {
    head_ = static_cast<Chunk*>(Reallocate(head_, Chunk::BytesFor(height_ + 1)));
    ++head_->height;
    if (head_->next() != nullptr) head_->next()->previous = head_;
  }
  new (&head_->link(height_++)) Link{.span = size_};
}

// Moves all but the first `kept` members of the chunk at `rank` to a new chunk after it.
void Skiplist::Split(size_t rank, size_t kept) {
  const int height = std::min(RandomHeight(), height_ + 1);
  if (height > height_) RaiseHead();
  const Path path = PathToRank(rank);
  Chunk* const left = path.chunk();
  Chunk* const right = Chunk::Make(left, height);
  right->CopyTail(*left, kept, 0);
  left->Erase(kept, left->count - kept);
  if (left->next() != nullptr) left->next()->previous = right;

  for (int level = 0; level < right->height; ++level) {
    Link& link = path.link(level);
    const size_t span = path.rank() + kept - path.ranks[level];
    right->link(level) = {link.next, link.fence, link.span - span};
    link = {right, right->scores[0], span};
  }
}

void Skiplist::SetScore(Node* node, double score) {
  // Both chunks are found first, so that their slots load at the same time.
  Path from;
  Path to;
  Search old_place(*this, node->score(), node->member(), from);
  Search new_place(*this, score, node->member(), to);
  while (!old_place.done() && !new_place.done()) {
    old_place.Step();
    new_place.Step();
  }
  old_place.Finish();
  new_place.Finish();
  Chunk* const chunk = from.chunk();
  const size_t slot = chunk->SlotOf(node);
  if (slot > 0 && slot + 1 < chunk->count && chunk->scores[slot - 1] < score &&
      score < chunk->scores[slot + 1]) {
    node->set_score(score);
    chunk->scores[slot] = score;
    return;
  }
  const bool merged = Detach(from, slot, 1);
  node->set_score(score);
  // Without its first member, a chunk may no longer be where a tie belongs. A split needs true
  // ranks.
  if (merged || slot == 0 || to.chunk()->count == kChunkSlots)
    return Attach(node, PathTo(score, node->member()));
  Attach(node, to);
}

void Skiplist::Erase(Node* node) {
  const Path path = PathTo(node->score(), node->member());
  Detach(path, path.chunk()->SlotOf(node), 1);
  slab::Free(node);
}

void Skiplist::EraseRanks(size_t first, size_t count, FunctionRef<void(const Node&)> before_erase) {
  REDOUBT_CHECK(first + count <= size_);
  while (count > 0) {
    const Path path = PathToRank(first);
    const size_t slot = first - path.rank();
    const size_t erased = std::min(count, path.chunk()->count - slot);
    for (size_t i = slot; i < slot + erased; ++i) {
      before_erase(*path.chunk()->node(i));
      slab::Free(path.chunk()->node(i));
    }
    Detach(path, slot, erased);
    count -= erased;
  }
}

bool Skiplist::Detach(const Path& path, size_t slot, size_t count) {
  path.chunk()->Erase(slot, count);
  for (int level = 0; level < height_; ++level) path.link(level).span -= count;
  size_ -= count;
  return MergeIfSparse(path);
}

bool Skiplist::MergeIfSparse(const Path& path) {
  Chunk* const chunk = path.chunk();
  if (chunk->count > kSparseSlots) return false;
  const auto fits_with = [chunk](const Chunk* other) {
    return other != nullptr && (chunk->count == 0 || chunk->count + other->count <= kMergedSlots);
  };
  if (fits_with(chunk->next())) {
    AbsorbNext(path);
  } else if (fits_with(chunk->previous)) {
    AbsorbNext(PathToRank(path.rank() - 1));
  } else {
    return false;
  }
  return true;
}

void Skiplist::AbsorbNext(const Path& path) {
  Chunk* const left = path.chunk();
  Chunk* const right = left->next();
  left->CopyTail(*right, 0, left->count);
  if (right->next() != nullptr) right->next()->previous = left;
  for (int level = 0; level < right->height; ++level) {
    const Link& onward = right->link(level);
    Link& link = path.link(level);
    link = {onward.next, onward.fence, link.span + onward.span};
  }
  Chunk::Destroy(right);
  while (height_ > 1 && head_->link(height_ - 1).next == nullptr) --height_;
}

size_t Skiplist::Rank(const Node& node) const {
  const Path path = PathTo(node.score(), node.member());
  return path.rank() + path.chunk()->SlotOf(&node);
}

const Skiplist::Node& Skiplist::At(size_t rank) const {
  REDOUBT_CHECK(rank < size_);
  const Path path = PathToRank(rank);
  return *path.chunk()->node(rank - path.rank());
}

size_t Skiplist::CountBelow(double score, bool or_equal) const {
  const Path path = Descend([score, or_equal](const Link& link, size_t) {
    return or_equal ? link.fence <= score : link.fence < score;
  });
  return path.rank() + path.chunk()->CountBelow(score, or_equal);
}

size_t Skiplist::CountWhile(FunctionRef<bool(const Node&)> holds) const {
  const Path path = Descend([holds](const Link& link, size_t) { return holds(*link.next->first); });
  const Chunk::NodePointer* const nodes = path.chunk()->nodes();
  const auto node_holds = [holds](Chunk::NodePointer node) { return holds(*node.get()); };
  return path.rank() + (std::find_if_not(nodes, nodes + path.chunk()->count, node_holds) - nodes);
}

void Skiplist::Visit(size_t first, size_t count, bool descending,
                     FunctionRef<void(const Node&)> visit) const {
  if (count == 0) return;
  REDOUBT_CHECK(first + count <= size_);
  const size_t start = descending ? first + count - 1 : first;
  const Path path = PathToRank(start);
  Chunk* chunk = path.chunk();
  size_t slot = start - path.rank();
  while (true) {
    const size_t run = std::min(count, descending ? slot + 1 : chunk->count - slot);
    const auto node_at = [&](size_t i) { return chunk->node(descending ? slot - i : slot + i); };
    Chunk* const following = descending ? chunk->previous : chunk->next();
    count -= run;
    for (size_t i = 0; i < run; ++i) PrefetchLine(node_at(i));
    if (count > 0) following->Prefetch();
    for (size_t i = 0; i < run; ++i) visit(*node_at(i));
    if (count == 0) return;
    chunk = following;
    slot = descending ? chunk->count - 1 : 0;
  }
}

size_t Skiplist::MemoryUsage(size_t samples) const {
  const size_t wanted = samples == 0 ? size_ : std::min(samples, size_);
  size_t measured = 0;
  double bytes = 0;
  for (Chunk* chunk = head_; measured < wanted; chunk = chunk->next()) {
    // The head's tall tower is not typical of the chunks that go unmeasured.
    const size_t chunk_bytes =
        slab::SizeOf(chunk->scores) + (chunk == head_ ? 0 : AllocatedSize(chunk));
    for (size_t i = 0; i < chunk->count && measured < wanted; ++i, ++measured) {
      bytes += static_cast<double>(slab::SizeOf(chunk->node(i))) +
               static_cast<double>(chunk_bytes) /
                   std::max<size_t>(chunk->count, std::min(kSparseSlots, size_));
    }
  }
  const double each = measured == 0 ? 0 : bytes / static_cast<double>(measured);
  return AllocatedSize(head_) + static_cast<size_t>(each * static_cast<double>(size_));
}

size_t Skiplist::Defragment(size_t rank, FunctionRef<void(const Node*, Node*)> moved) {
  if (rank >= size_) return 0;
  const Path path = PathToRank(rank);
  Chunk* const chunk = path.chunk();
  chunk->scores = slab::Defragment(chunk->scores);
  for (size_t slot = 0; slot < chunk->count; ++slot) {
    const Node* const old = chunk->node(slot);
    Node* const node = slab::Defragment(chunk->node(slot));
    if (node == old) continue;
    chunk->nodes()[slot] = Chunk::NodePointer(node);
    moved(old, node);
  }
  chunk->first = chunk->node(0);
  return chunk->next() != nullptr ? path.rank() + chunk->count : 0;
}

}  // namespace redoubt
