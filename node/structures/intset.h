// A sorted array of distinct integers, all as wide as the widest needs, in Redis's byte format:
//
//   bytes per member: 2, 4 or 8 (4) | count (4) | member ...
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>

#include "common/result.h"

namespace redoubt {

// An owning handle, the size of a pointer. A new or moved-from one is empty and owns no memory.
//
// Invariant: members ascend strictly. The width never shrinks.
// Thread: one at a time.
class Intset {
 public:
  // Callers change encoding rather than grow an intset beyond this.
  static constexpr size_t kMaxMembers = size_t{1} << 30;

  Intset() = default;
  Intset(Intset&& other) noexcept : header_(std::exchange(other.header_, &kEmpty)) {}
  Intset& operator=(Intset&& other) noexcept {
    std::swap(header_, other.header_);
    return *this;
  }
  ~Intset();

  // Copies untrusted bytes, after checking their size and order.
  static Result<Intset> FromBytes(std::string_view bytes);
  Intset Clone() const { return CopyOf(bytes()); }

  std::string_view bytes() const {
    return {reinterpret_cast<const char*>(header_), sizeof(Header) + size() * header_->width};
  }
  size_t AllocatedBytes() const;
  void Defragment();
  size_t size() const { return header_->count; }

  // The member of that rank, which is below size().
  int64_t operator[](size_t rank) const;
  bool Contains(int64_t member) const;

  // These say whether the set changed.
  bool Add(int64_t member);
  bool Remove(int64_t member);

 private:
  struct Header {
    uint32_t width;
    uint32_t count;
  };
  static constexpr Header kEmpty = {sizeof(int16_t), 0};

  static Intset CopyOf(std::string_view bytes);
  // The rank that `member` has or would have.
  size_t LowerBound(int64_t member) const;
  // Returns the members' bytes, which it has not rearranged.
  char* Reshape(size_t width, size_t count);
  void Widen(size_t width);

  const Header* header_ = &kEmpty;
};

}  // namespace redoubt
