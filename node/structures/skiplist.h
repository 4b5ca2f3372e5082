// The order of a large sorted set: an unrolled skiplist with spans.
//
// A search costs one cache miss for each tower that it visits, so a tower stands on a chunk of
// neighbouring members instead of on one, and each link repeats the score that it leads to:
//
//   level 1  [fence 7, span 5] ---------------------------> [end]
//   level 0  [fence 4, span 3] --> [fence 7, span 2] -----> [end]
//   scores    1   2   3             4   6                    7   7   9
//   nodes     a   b   c             d   e                    f   g   h
//
// Invariants: members are ordered by score and then by bytes. No score before a chunk is above its
// fence and none from there on is below it, so a fence never has to change. A span is the number of
// members from the start of a chunk to the start of the linked one. Only a lone chunk is empty.
// Thread: one at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "common/function_ref.h"
#include "node/structures/sized_string.h"

namespace redoubt {

class Skiplist {
 public:
  // The start of one allocation: the score, and then the member as a sized string. Only Defragment
  // moves it, so an index may point at it.
  class Node {
   public:
    double score() const {
      double score = 0;
      std::memcpy(&score, score_, sizeof score);
      return score;
    }
    std::string_view member() const { return ReadSized(reinterpret_cast<const char*>(this + 1)); }
    std::string_view key() const { return member(); }  // For Dict.

   private:
    friend class Skiplist;
    void set_score(double score) { std::memcpy(score_, &score, sizeof score); }

    char score_[sizeof(double)];  // A node is not aligned for a double.
  };

  Skiplist();
  Skiplist(const Skiplist&) = delete;
  Skiplist& operator=(const Skiplist&) = delete;
  ~Skiplist();

  size_t size() const { return size_; }

  // `member` must be new, and no score may be NaN.
  Node* Insert(double score, std::string_view member);
  void SetScore(Node* node, double score);
  void Erase(Node* node);
  // Erases `count` members from rank `first` on, showing each to `before_erase`.
  void EraseRanks(size_t first, size_t count, FunctionRef<void(const Node&)> before_erase);

  // Ranks count from 0.
  size_t Rank(const Node& node) const;
  const Node& At(size_t rank) const;
  // How many members have a lower score or, with `or_equal`, one that is not higher.
  size_t CountBelow(double score, bool or_equal) const;
  // The length of the leading run of members for which `holds`; it must hold for none after it.
  size_t CountWhile(FunctionRef<bool(const Node&)> holds) const;

  // Visits the ranks [first, first + count), all of which must exist.
  void Visit(size_t first, size_t count, bool descending,
             FunctionRef<void(const Node&)> visit) const;

  // Starts loading the chunks where these scores belong. The searches go side by side, so that
  // their cache misses overlap. Those beyond kPlacesAtOnce are left out.
  struct Place {
    const Skiplist* list;
    double score;
  };
  static constexpr size_t kPlacesAtOnce = 64;
  static void PrefetchPlaces(std::span<const Place> places);

  // Heap bytes, estimated from the first `samples` members; 0 measures them all.
  size_t MemoryUsage(size_t samples) const;
  // Takes the chunk with that rank, and returns the rank after it, or 0 at the end. `moved` is told
  // each node's old address, which is freed already, and its new one.
  size_t Defragment(size_t rank, FunctionRef<void(const Node* old, Node* node)> moved);

 private:
  struct Link;
  struct Chunk;
  struct Path;
  class Search;

  template <typename Follow>
  Path Descend(Follow follow) const;
  Path PathTo(double score, std::string_view member) const;
  Path PathToRank(size_t rank) const;

  // The path is the one to the node's score and member.
  void Attach(Node* node, const Path& path);
  // True if chunks were merged, which outdates every path.
  bool Detach(const Path& path, size_t slot, size_t count);
  void RaiseHead();
  void Split(size_t rank, size_t kept);
  bool MergeIfSparse(const Path& path);
  void AbsorbNext(const Path& path);

  Chunk* head_;  // The first chunk; its tower has every level in use.
  size_t size_ = 0;
  int height_ = 1;  // Levels in use.
};

}  // namespace redoubt
