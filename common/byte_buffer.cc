#include "common/byte_buffer.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "common/memory.h"

namespace redoubt {
namespace {

// Below this size the allocator's reuse of blocks is worth more than the copy that a mapping saves.
constexpr size_t kLargestAllocatedOutput = 4 << 20;

size_t RoundDownToPages(size_t bytes) {
  static const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  return bytes / page * page;
}

}  // namespace

ByteBuffer::~ByteBuffer() {
  gaps_.clear();
  if (is_borrower_) FillAllGaps();
  if (mapped_) {
    mapped_bytes_ -= capacity();
    munmap(block_, capacity());
  } else {
    Free(block_);
  }
}

void ByteBuffer::Insert(size_t position, std::string_view bytes) {
  FillGaps();
  Reserve(bytes.size());
  std::memmove(head_ + position + bytes.size(), head_ + position, size() - position);
  tail_ += bytes.copy(head_ + position, bytes.size());
}

void ByteBuffer::Trim(size_t keep) {
  if (empty() && capacity() > keep) *this = ByteBuffer();
}

void ByteBuffer::AppendBorrowed(std::string_view bytes) {
  if (!is_output_) return Append(bytes);
  char* const start = Reserve(bytes.size());
  gaps_.push_back({start, bytes});
  tail_ += bytes.size();
  if (!std::exchange(is_borrower_, true)) next_borrower_ = std::exchange(first_borrower_, this);
}

size_t ByteBuffer::Gather(size_t bytes, std::span<std::string_view> pieces) const {
  const char* next = head_;
  const char* const end = head_ + bytes;
  size_t count = 0;
  const auto take_up_to = [&](const char* stop, const char* source) {
    stop = std::min(stop, end);
    if (stop <= next || count == pieces.size()) return;
    pieces[count++] = {source, static_cast<size_t>(stop - next)};
    next = stop;
  };
  for (const Gap& gap : gaps_) {
    take_up_to(gap.start, next);
    const char* const gap_end = gap.start + gap.source.size();
    if (next >= gap.start && next < gap_end)
      take_up_to(gap_end, gap.source.data() + (next - gap.start));
  }
  take_up_to(end, next);
  return count;
}

void ByteBuffer::CopyIntoGaps() const {
  for (const Gap& gap : gaps_) {
    const size_t consumed = head_ > gap.start ? head_ - gap.start : 0;
    if (consumed < gap.source.size())
      gap.source.copy(gap.start + consumed, gap.source.size(), consumed);
  }
  gaps_.clear();
}

void ByteBuffer::FillAllGaps() {
  while (ByteBuffer* const buffer = first_borrower_) {
    first_borrower_ = buffer->next_borrower_;
    buffer->is_borrower_ = false;
    buffer->FillGaps();
  }
}

void ByteBuffer::Grow(size_t bytes) {
  constexpr size_t kSmallest = 256;
  const size_t used = size();
  const size_t consumed = head_ - block_;
  // Moving alone is enough only if it frees as much as it copies, which keeps appends linear.
  const bool moving_suffices = consumed >= used && capacity() - used >= bytes;
  const size_t wanted =
      moving_suffices ? used : std::max({kSmallest, used + bytes, capacity() * 2});
  FillGaps();
  if (mapped_ ? !moving_suffices || used > kLargestAllocatedOutput
              : is_output_ && wanted > kLargestAllocatedOutput)
    return GrowMapping(bytes);
  if (consumed > 0) std::memmove(block_, head_, used);
  if (!moving_suffices) {
    block_ = static_cast<char*>(Reallocate(block_, wanted));
    end_ = block_ + wanted;
  }
  head_ = block_;
  tail_ = block_ + used;
}

void ByteBuffer::GrowMapping(size_t bytes) {
  constexpr size_t kSmallestStep = 1 << 20;
  if (mapped_) UnmapFront(1);
  const size_t used = size();
  const size_t consumed = mapped_ ? head_ - block_ : 0;
  const size_t needed = consumed + used + bytes;
  const size_t wanted = RoundDownToPages(needed + std::max(needed / 16, kSmallestStep));
  // The kernel moves a mapping by its page tables, and copies none of its bytes.
  void* const block =
      mapped_ ? mremap(block_, capacity(), wanted, MREMAP_MAYMOVE)
              : mmap(nullptr, wanted, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  REDOUBT_CHECK(block != MAP_FAILED);
  mapped_bytes_ += wanted - (mapped_ ? capacity() : 0);
  if (!std::exchange(mapped_, true)) {
    if (used > 0) std::memcpy(block, head_, used);
    Free(block_);
  }
  block_ = static_cast<char*>(block);
  head_ = block_ + consumed;
  tail_ = head_ + used;
  end_ = block_ + wanted;
}

void ByteBuffer::UnmapFront(size_t least) {
  // Some of the mapping must remain.
  const size_t bytes = empty() ? 0 : RoundDownToPages(head_ - block_);
  if (bytes < least) return;
  munmap(block_, bytes);
  mapped_bytes_ -= bytes;
  block_ += bytes;
}

void ByteBuffer::Swap(ByteBuffer& other) noexcept {
  FillGaps();
  other.FillGaps();
  std::swap(mapped_, other.mapped_);
  std::swap(block_, other.block_);
  std::swap(head_, other.head_);
  std::swap(tail_, other.tail_);
  std::swap(end_, other.end_);
}

}  // namespace redoubt
