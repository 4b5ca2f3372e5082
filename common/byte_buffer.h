#pragma once

#include <atomic>
#include <cstddef>
#include <cstring>
#include <span>
#include <string_view>
#include <vector>

namespace redoubt {

// A queue of bytes in one block: append at the back, consume from the front. It holds no memory
// until it is used. Only Reserve, Append, Insert and Trim move the bytes.
//
// A connection's output has two more abilities, so that large replies are cheap:
// - Beyond a few megabytes it is a mapping of its own. That grows in small steps without a copy,
//   and its front goes back to the system as it is sent.
// - It can borrow a large value: it leaves a gap of that size, and the value is sent from where it
//   lies. Whatever else needs the bytes, such as view(), first copies them into the gap.
class ByteBuffer {
 public:
  struct ForOutput {};

  ByteBuffer() = default;
  explicit ByteBuffer(ForOutput) : is_output_(true) {}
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
  std::string_view view() const {
    FillGaps();
    return {head_, size()};
  }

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
  void Truncate(size_t size) {
    FillGaps();
    tail_ = head_ + size;
  }
  void Clear() {
    head_ = tail_ = block_;
    gaps_.clear();
  }
  // Gives the memory back if the buffer is empty and larger than `keep`.
  void Trim(size_t keep = 0);

  // As Append, but `bytes` must stay as they are until this thread next calls EndBorrowing. The
  // reactor does that at the end of each turn.
  void AppendBorrowed(std::string_view bytes);
  static void EndBorrowing() {
    if (first_borrower_ != nullptr) [[unlikely]]
      FillAllGaps();
  }
  bool has_borrowed() const { return !gaps_.empty(); }
  // Lists where the first `bytes` lie, as far as `pieces` reaches, and returns how many it used.
  size_t Gather(size_t bytes, std::span<std::string_view> pieces) const;
  // Gives back the consumed front of a mapping, if that is large.
  void ReleaseConsumed() {
    if (mapped_) [[unlikely]]
      UnmapFront(kUnmapStep);
  }
  // The size of all mappings in the process, which the allocator does not know of.
  static size_t mapped_bytes() { return mapped_bytes_.load(std::memory_order_relaxed); }

 private:
  struct Gap {
    char* start;
    std::string_view source;
  };
  static constexpr size_t kUnmapStep = 8 << 20;

  void FillGaps() const {
    if (!gaps_.empty()) [[unlikely]]
      CopyIntoGaps();
  }
  void CopyIntoGaps() const;
  static void FillAllGaps();
  void Grow(size_t bytes);
  void GrowMapping(size_t bytes);
  void UnmapFront(size_t least);
  void Swap(ByteBuffer& other) noexcept;

  char* block_ = nullptr;
  char* head_ = nullptr;
  char* tail_ = nullptr;
  char* end_ = nullptr;
  mutable std::vector<Gap> gaps_;
  ByteBuffer* next_borrower_ = nullptr;
  bool is_borrower_ = false;
  bool mapped_ = false;
  // Unlike the rest, this stays with the object when its contents are moved.
  const bool is_output_ = false;

  static inline constinit thread_local ByteBuffer* first_borrower_ = nullptr;
  static inline std::atomic<size_t> mapped_bytes_ = 0;
};

}  // namespace redoubt
