// The recent part of the replication stream, stored once for all replicas.
//
//      begin()          a slow replica     a fast one    end()
//        |....|.............x..|................|..x......|
//         blocks of equal size, so an offset finds its block by division
//
// Invariant: it holds exactly the bytes at offsets [begin(), end()).
// Thread: the reactor's.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <string_view>

namespace redoubt {

// How many bytes of the stream came before some point. PSYNC and some INFO fields number the bytes
// from 1, so they show one more.
using ReplOffset = uint64_t;

class Backlog {
 public:
  static constexpr size_t kBlockBytes = 16 << 10;

  ReplOffset begin() const { return begin_; }
  ReplOffset end() const { return end_; }
  size_t size() const { return end_ - begin_; }
  size_t memory_bytes() const { return blocks_.size() * kBlockBytes; }
  // Whether a reader that has come this far can go on.
  bool Covers(ReplOffset offset) const { return begin_ <= offset && offset <= end_; }

  void Append(std::string_view bytes);
  // The next contiguous piece, empty only at the end. `offset` is covered.
  std::string_view From(ReplOffset offset) const;
  // Frees the whole blocks before `offset`.
  void DiscardBefore(ReplOffset offset);
  // Forgets everything, and goes on from `offset`.
  void RestartAt(ReplOffset offset);

 private:
  using Block = std::array<char, kBlockBytes>;

  std::deque<std::unique_ptr<Block>> blocks_;
  ReplOffset begin_ = 0;
  ReplOffset end_ = 0;
};

}  // namespace redoubt
