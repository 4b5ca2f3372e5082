#pragma once

#include <cstdint>
#include <cstring>
#include <memory>
#include <utility>

#include "node/structures/listpack.h"

namespace redoubt {

// Owns either a listpack or a `Large`, in the room of one pointer. It starts as an empty listpack.
//
// Invariant: the low bit of the word is set for a `Large`. A listpack's pointer never has it.
template <typename Large>
class ListpackOr {
 public:
  ListpackOr() : listpack_() {}
  ListpackOr(ListpackOr&& other) noexcept {
    if (other.is_large()) {
      tagged_ = other.tagged_;
      std::construct_at(&other.listpack_);
    } else {
      std::construct_at(&listpack_, std::move(other.listpack_));
    }
  }
  ~ListpackOr() { Destroy(); }

  // Exactly one of listpack() and large() is not null.
  const Listpack* listpack() const { return is_large() ? nullptr : &listpack_; }
  Listpack* listpack() { return is_large() ? nullptr : &listpack_; }
  const Large* large() const { return is_large() ? Untagged() : nullptr; }
  Large* large() { return is_large() ? Untagged() : nullptr; }

  void Assign(Listpack pack) {
    Destroy();
    std::construct_at(&listpack_, std::move(pack));
  }
  void Assign(std::unique_ptr<Large> owned) {
    Destroy();
    tagged_ = reinterpret_cast<uintptr_t>(owned.release()) + 1;
  }
  void CopyFrom(const ListpackOr& other) {
    other.is_large() ? Assign(other.large()->Clone()) : Assign(other.listpack_.Clone());
  }

  // The bytes that it owns.
  size_t MemoryUsage(size_t samples) const {
    return is_large() ? large()->MemoryUsage(samples) : listpack_.AllocatedBytes();
  }
  // As a Collection does.
  uint64_t Defragment(uint64_t cursor) {
    if (is_large()) return large()->Defragment(cursor);
    listpack_.Defragment();
    return 0;
  }

 private:
  static_assert(sizeof(Listpack) == sizeof(uintptr_t));

  bool is_large() const {
    uintptr_t word = 0;
    std::memcpy(&word, static_cast<const void*>(this), sizeof word);
    return (word & 1) != 0;
  }
  Large* Untagged() const { return reinterpret_cast<Large*>(tagged_ - 1); }
  void Destroy() { is_large() ? delete large() : std::destroy_at(&listpack_); }

  union {
    Listpack listpack_;
    uintptr_t tagged_;
  };
};

}  // namespace redoubt
