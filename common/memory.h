// Raw memory for the data structures. Running out of it aborts, as it does for `new`.
#pragma once

#include <malloc.h>

#include <cstddef>
#include <cstdlib>

#include "common/check.h"

namespace redoubt {

inline void* Allocate(size_t bytes) {
  void* memory = std::malloc(bytes);
  REDOUBT_CHECK(memory != nullptr);
  return memory;
}

inline void* Reallocate(void* memory, size_t bytes) {
  void* moved = std::realloc(memory, bytes);
  REDOUBT_CHECK(moved != nullptr);
  return moved;
}

inline void Free(void* memory) { std::free(memory); }

// What the allocator really set aside for a block from Allocate or `new`; 0 for null.
inline size_t AllocatedSize(const void* memory) {
  return malloc_usable_size(const_cast<void*>(memory));
}

}  // namespace redoubt
