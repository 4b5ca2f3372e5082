#include "common/byte_buffer.h"

#include <algorithm>
#include <utility>

#include "common/memory.h"

namespace redoubt {

ByteBuffer::~ByteBuffer() { Free(block_); }

void ByteBuffer::Insert(size_t position, std::string_view bytes) {
  Reserve(bytes.size());
  std::memmove(head_ + position + bytes.size(), head_ + position, size() - position);
  tail_ += bytes.copy(head_ + position, bytes.size());
}

void ByteBuffer::Trim(size_t keep) {
  if (empty() && capacity() > keep) *this = ByteBuffer();
}

void ByteBuffer::Grow(size_t bytes) {
  constexpr size_t kSmallest = 256;
  const size_t used = size();
  const size_t consumed = head_ - block_;
  if (consumed > 0) std::memmove(block_, head_, used);
  // Moving alone is enough only if it freed as much as it copied, which keeps appends linear.
  if (consumed < used || capacity() - used < bytes) {
    const size_t wanted = std::max({kSmallest, used + bytes, capacity() * 2});
    block_ = static_cast<char*>(Reallocate(block_, wanted));
    end_ = block_ + wanted;
  }
  head_ = block_;
  tail_ = block_ + used;
}

void ByteBuffer::Swap(ByteBuffer& other) noexcept {
  std::swap(block_, other.block_);
  std::swap(head_, other.head_);
  std::swap(tail_, other.tail_);
  std::swap(end_, other.end_);
}

}  // namespace redoubt
