#pragma once

#include <array>
#include <cstdint>
#include <cstring>

#include "common/check.h"

namespace redoubt {

// A pointer in six bytes. Linux gives a process higher addresses only if it asks for them.
template <typename T>
class PackedPointer {
 public:
  PackedPointer() = default;
  explicit PackedPointer(T* pointer) {
    const auto address = reinterpret_cast<uintptr_t>(pointer);
    REDOUBT_CHECK(address >> 48 == 0);
    const auto low = static_cast<uint32_t>(address);
    std::memcpy(parts_.data(), &low, sizeof low);
    parts_[2] = static_cast<uint16_t>(address >> 32);
  }

  T* get() const {
    uint32_t low = 0;
    std::memcpy(&low, parts_.data(), sizeof low);
    return reinterpret_cast<T*>(uintptr_t{parts_[2]} << 32 | low);
  }
  T* operator->() const { return get(); }

 private:
  std::array<uint16_t, 3> parts_;
};

}  // namespace redoubt
