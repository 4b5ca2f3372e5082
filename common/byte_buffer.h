#pragma once

#include <cstddef>
#include <cstring>
#include <string_view>

namespace redoubt {

// A queue of bytes in one block: append at the back, consume from the front. It holds no memory
// until it is used. Only Reserve, Append, Insert and Trim move the bytes.
class ByteBuffer {
 public:
  ByteBuffer() = default;
  ByteBuffer(ByteBuffer&& other) noexcept { Swap(other); }
  ByteBuffer& operator=(ByteBuffer&& other) noexcept {
    Swap(other);
    return *this;
  }
  ~ByteBuffer();

  size_t size() const { return tail_ - head_; }
  bool empty() const { return tail_ == head_; }
  size_t capacity() const { return end_ - block_; }
  size_t spare() const { return end_ - tail_; }
  std::string_view view() const { return {head_, size()}; }

  // Room for at least `bytes`; write there, then Commit the end of what was written.
  char* Reserve(size_t bytes) {
    if (spare() < bytes) [[unlikely]]
      Grow(bytes);
    return tail_;
  }
  void Commit(char* end) { tail_ = end; }

  void Append(std::string_view bytes) {
    if (bytes.empty()) return;
    std::memcpy(Reserve(bytes.size()), bytes.data(), bytes.size());
    tail_ += bytes.size();
  }
  void Insert(size_t position, std::string_view bytes);

  void Consume(size_t bytes) {
    head_ += bytes;
    if (empty()) Clear();
  }
  void Truncate(size_t size) { tail_ = head_ + size; }
  void Clear() { head_ = tail_ = block_; }
  // Gives the memory back if the buffer is empty and larger than `keep`.
  void Trim(size_t keep = 0);

 private:
  void Grow(size_t bytes);
  void Swap(ByteBuffer& other) noexcept;

  char* block_ = nullptr;
  char* head_ = nullptr;
  char* tail_ = nullptr;
  char* end_ = nullptr;
};

}  // namespace redoubt
