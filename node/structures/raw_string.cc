#include "node/structures/raw_string.h"

#include <algorithm>
#include <cstring>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace redoubt {
namespace {

// Plain stores would first fetch all of a large old value from memory. Streaming stores do not.
void Overwrite(char* to, std::string_view text) {
#ifdef __SSE2__
  constexpr size_t kStreamingBytes = 64 << 10;
  constexpr size_t kStep = sizeof(__m128i);
  if (text.size() >= kStreamingBytes) {
    size_t done = text.copy(to, -reinterpret_cast<uintptr_t>(to) % kStep);
    for (; done + kStep <= text.size(); done += kStep) {
      _mm_stream_si128(reinterpret_cast<__m128i*>(to + done),
                       _mm_loadu_si128(reinterpret_cast<const __m128i*>(&text[done])));
    }
    _mm_sfence();
    to += done;
    text.remove_prefix(done);
  }
#endif
  text.copy(to, text.size());
}

}  // namespace

RawString::RawString(std::string_view text) {
  SetCapacity(text.size());
  header_->size = text.copy(data(), text.size());
}

void RawString::Assign(std::string_view text) {
  if (BlockBytesFor(text.size()) != sizeof(Header) + capacity()) {
    *this = RawString(text);
  } else {
    Overwrite(data(), text);
    header_->size = text.size();
  }
}

void RawString::Append(std::string_view text) {
  Grow(size() + text.size());
  header_->size += text.copy(data() + size(), text.size());
}

void RawString::Resize(size_t new_size) {
  Grow(new_size);
  if (new_size > size()) std::memset(data() + size(), 0, new_size - size());
  header_->size = new_size;
}

size_t RawString::BlockBytesFor(size_t capacity) {
  return slab::RoundUp(sizeof(Header) + (capacity + 7) / 8 * 8);
}

void RawString::Grow(size_t new_size) {
  constexpr size_t kMaxSpare = 1 << 20;
  if (new_size > capacity()) SetCapacity(new_size + std::min(new_size / 8, kMaxSpare));
}

void RawString::SetCapacity(size_t capacity) {
  const size_t bytes = BlockBytesFor(capacity);
  header_ = static_cast<Header*>(slab::Reallocate(header_, bytes));
  header_->capacity = bytes - sizeof(Header);
}

}  // namespace redoubt
