#include "node/structures/skiplist.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <limits>
#include <new>

#include "common/check.h"
#include "common/memory.h"
#include "common/prefetch.h"
#include "common/random.h"

namespace redoubt {
namespace {

constexpr int kMaxHeight = 28;
// So many fill a 640-byte block of the allocator.
constexpr size_t kChunkSlots = 40;
constexpr size_t kSparseSlots = kChunkSlots / 4;
// A merge leaves room, so that the next insertion does not undo it.
constexpr size_t kMergedSlots = kChunkSlots * 3 / 4;
constexpr size_t kCacheLine = 64;

// Each level has half the towers of the one below.
int RandomHeight() { return std::min(kMaxHeight, 1 + std::countr_zero(ThreadRandom().Next())); }

}  // namespace

struct Skiplist::Link {
  Chunk* next = nullptr;
  double fence = std::numeric_limits<double>::infinity();
  size_t span = 0;  // Without `next`, it reaches to the end of the list.
};

// Followed in memory by its tower of links. The slots are a block of their own, so that the towers
// lie close together and a search touches few pages.
struct Skiplist::Chunk {
  struct Slots {
    double scores[kChunkSlots];
    Node* nodes[kChunkSlots];
  };

  Chunk* previous;
  uint32_t count;
  int height;
  Node* first;  // Repeats nodes()[0].
  Slots* slots;

  static Chunk* Make(Chunk* previous, int height) {
    auto* chunk = new (Allocate(sizeof(Chunk) + height * sizeof(Link)))
        Chunk{previous, 0, height, nullptr, new Slots};
    for (int level = 0; level < height; ++level) new (&chunk->link(level)) Link;
    return chunk;
  }

  static void Destroy(Chunk* chunk) {
    delete chunk->slots;
    Free(chunk);
  }

  double* scores() const { return slots->scores; }
  Node** nodes() const { return slots->nodes; }
  Link& link(int level) { return reinterpret_cast<Link*>(this + 1)[level]; }
  Chunk* next() { return link(0).next; }

  void Prefetch() const {
    for (size_t offset = 0; offset < sizeof(Slots); offset += kCacheLine) {
      PrefetchLine(reinterpret_cast<const char*>(slots) + offset);
    }
  }

  // Counting has no branch to mispredict, and beats a binary search at this size.
  size_t CountBelow(double score, bool or_equal) const {
    size_t below = 0;
    for (size_t i = 0; i < count; ++i)
      below += or_equal ? scores()[i] <= score : scores()[i] < score;
    return below;
  }

  // Where a new member belongs. Other members' bytes are read only to break a tie.
  size_t SlotFor(double score, std::string_view member) const {
    const size_t begin = CountBelow(score, false);
    size_t end = begin;
    while (end < count && scores()[end] == score) ++end;
    const auto is_before = [member](const Node* node) { return node->member() < member; };
    return std::partition_point(nodes() + begin, nodes() + end, is_before) - nodes();
  }

  size_t SlotOf(const Node* node) const {
    const size_t slot = std::find(nodes(), nodes() + count, node) - nodes();
    REDOUBT_CHECK(slot < count);
    return slot;
  }

  // Copies the slots of `source` from `from` on to slot `to`; they become this chunk's last.
  void CopyTail(const Chunk& source, size_t from, size_t to) {
    const size_t moved = source.count - from;
    std::memmove(scores() + to, source.scores() + from, moved * sizeof(double));
    std::memmove(nodes() + to, source.nodes() + from, moved * sizeof(Node*));
    count = static_cast<uint32_t>(to + moved);
    if (to == 0 && count > 0) first = nodes()[0];
  }

  void Insert(size_t slot, Node* node) {
    CopyTail(*this, slot, slot + 1);
    scores()[slot] = node->score();
    nodes()[slot] = node;
    if (slot == 0) first = node;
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

Skiplist::Skiplist() : head_(Chunk::Make(nullptr, kMaxHeight)) {}

Skiplist::~Skiplist() {
  for (Chunk* chunk = head_; chunk != nullptr;) {
    std::for_each_n(chunk->nodes(), chunk->count, Free);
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

Skiplist::Path Skiplist::PathTo(double score, std::string_view member) const {
  return Descend([score, member](const Link& link, size_t) {
    if (link.fence != score) return link.fence < score;
    const Node& first = *link.next->first;
    return first.score() == score && first.member() <= member;
  });
}

Skiplist::Path Skiplist::PathToRank(size_t rank) const {
  return Descend([rank](const Link&, size_t next_rank) { return next_rank <= rank; });
}

Skiplist::Node* Skiplist::Insert(double score, std::string_view member) {
  auto* node = new (Allocate(sizeof(Node) + member.size())) Node;
  node->score_ = score;
  node->size_ = member.size();
  member.copy(reinterpret_cast<char*>(node + 1), member.size());
  Attach(node);
  return node;
}

void Skiplist::Attach(Node* node) {
  const double score = node->score();
  Path path = PathTo(score, node->member());
  size_t slot = path.chunk()->SlotFor(score, node->member());
  if (path.chunk()->count == kChunkSlots) {
    // Members that arrive in order, as timestamps do, leave nearly full chunks behind them.
    size_t kept = kChunkSlots / 2;
    if (path.rank() + slot == 0) kept = 1;
    if (path.rank() + slot == size_) kept = kChunkSlots - 1;
    Split(path, kept);
    path = PathTo(score, node->member());
    slot = path.chunk()->SlotFor(score, node->member());
  }
  path.chunk()->Insert(slot, node);
  for (int level = 0; level < height_; ++level) ++path.link(level).span;
  ++size_;
}

// Moves all but the first `kept` members of the path's chunk to a new chunk after it.
void Skiplist::Split(Path& path, size_t kept) {
  Chunk* const left = path.chunk();
  Chunk* const right = Chunk::Make(left, RandomHeight());
  right->CopyTail(*left, kept, 0);
  left->count = static_cast<uint32_t>(kept);
  if (left->next() != nullptr) left->next()->previous = right;

  for (; height_ < right->height; ++height_) {
    head_->link(height_) = {.span = size_};
    path.towers[height_] = head_;
    path.ranks[height_] = 0;
  }
  for (int level = 0; level < right->height; ++level) {
    Link& link = path.link(level);
    const size_t span = path.rank() + kept - path.ranks[level];
    right->link(level) = {link.next, link.fence, link.span - span};
    link = {right, right->scores()[0], span};
  }
}

void Skiplist::SetScore(Node* node, double score) {
  const Path path = PathTo(node->score(), node->member());
  Chunk* const chunk = path.chunk();
  const size_t slot = chunk->SlotOf(node);
  node->score_ = score;
  if (slot > 0 && slot + 1 < chunk->count && chunk->scores()[slot - 1] < score &&
      score < chunk->scores()[slot + 1]) {
    chunk->scores()[slot] = score;
    return;
  }
  Detach(path, slot, 1);
  Attach(node);
}

void Skiplist::Erase(Node* node) {
  const Path path = PathTo(node->score(), node->member());
  Detach(path, path.chunk()->SlotOf(node), 1);
  Free(node);
}

void Skiplist::EraseRanks(size_t first, size_t count, FunctionRef<void(const Node&)> before_erase) {
  REDOUBT_CHECK(first + count <= size_);
  while (count > 0) {
    const Path path = PathToRank(first);
    const size_t slot = first - path.rank();
    const size_t erased = std::min(count, path.chunk()->count - slot);
    std::for_each_n(path.chunk()->nodes() + slot, erased, [before_erase](Node* node) {
      before_erase(*node);
      Free(node);
    });
    Detach(path, slot, erased);
    count -= erased;
  }
}

void Skiplist::Detach(const Path& path, size_t slot, size_t count) {
  path.chunk()->CopyTail(*path.chunk(), slot + count, slot);
  for (int level = 0; level < height_; ++level) path.link(level).span -= count;
  size_ -= count;
  MergeIfSparse(path);
}

void Skiplist::MergeIfSparse(const Path& path) {
  Chunk* const chunk = path.chunk();
  if (chunk->count > kSparseSlots) return;
  const auto fits_with = [chunk](const Chunk* other) {
    return other != nullptr && (chunk->count == 0 || chunk->count + other->count <= kMergedSlots);
  };
  if (fits_with(chunk->next())) {
    AbsorbNext(path);
  } else if (fits_with(chunk->previous)) {
    AbsorbNext(PathToRank(path.rank() - 1));
  }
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
  return *path.chunk()->nodes()[rank - path.rank()];
}

size_t Skiplist::CountBelow(double score, bool or_equal) const {
  const Path path = Descend([score, or_equal](const Link& link, size_t) {
    return or_equal ? link.fence <= score : link.fence < score;
  });
  return path.rank() + path.chunk()->CountBelow(score, or_equal);
}

size_t Skiplist::CountWhile(FunctionRef<bool(const Node&)> holds) const {
  const Path path = Descend([holds](const Link& link, size_t) { return holds(*link.next->first); });
  Node* const* const nodes = path.chunk()->nodes();
  const auto node_holds = [holds](const Node* node) { return holds(*node); };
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
    const auto node_at = [&](size_t i) { return chunk->nodes()[descending ? slot - i : slot + i]; };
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
    const size_t chunk_bytes = sizeof(Chunk::Slots) + (chunk == head_ ? 0 : AllocatedSize(chunk));
    for (size_t i = 0; i < chunk->count && measured < wanted; ++i, ++measured) {
      bytes += static_cast<double>(AllocatedSize(chunk->nodes()[i])) +
               static_cast<double>(chunk_bytes) / std::max<size_t>(chunk->count, kSparseSlots);
    }
  }
  const double each = measured == 0 ? 0 : bytes / static_cast<double>(measured);
  return AllocatedSize(head_) + static_cast<size_t>(each * static_cast<double>(size_));
}

}  // namespace redoubt
