#pragma once

#include <cstddef>
#include <span>
#include <string_view>
#include <utility>

#include "common/prefetch.h"
#include "node/structures/slab_heap.h"

namespace redoubt {

// A binary-safe string behind one pointer, with its length and capacity in front of the bytes.
// It is made in the smallest block that fits. Growing adds an eighth to spare, up to 1 MB.
class RawString {
 public:
  RawString() : RawString(std::string_view()) {}
  explicit RawString(std::string_view text);
  RawString(RawString&& other) noexcept : header_(std::exchange(other.header_, nullptr)) {}
  RawString& operator=(RawString&& other) noexcept {
    std::swap(header_, other.header_);
    return *this;
  }
  ~RawString() { slab::Free(header_); }

  size_t size() const { return header_->size; }
  size_t capacity() const { return header_->capacity; }
  char* data() { return reinterpret_cast<char*>(header_ + 1); }
  const char* data() const { return reinterpret_cast<const char*>(header_ + 1); }
  std::string_view view() const { return {data(), size()}; }
  std::span<char> bytes() { return {data(), size()}; }
  size_t MemoryUsage() const { return slab::SizeOf(header_); }
  void Prefetch() const { PrefetchLines<2>(header_); }
  void Defragment() { header_ = slab::Defragment(header_); }

  // `text` must not point into this string.
  void Assign(std::string_view text);
  void Append(std::string_view text);
  // New bytes are zero.
  void Resize(size_t size);

 private:
  struct Header {
    size_t size;
    size_t capacity;
  };

  static size_t BlockBytesFor(size_t capacity);
  void Grow(size_t size);
  void SetCapacity(size_t capacity);

  Header* header_ = nullptr;
};

}  // namespace redoubt
