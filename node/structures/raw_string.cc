#include "node/structures/raw_string.h"

#include <algorithm>
#include <cstring>

namespace redoubt {

RawString::RawString(std::string_view text) {
  SetCapacity(text.size());
  header_->size = text.copy(data(), text.size());
}

void RawString::Assign(std::string_view text) {
  if (text.size() > capacity() || text.size() < capacity() / 2) {
    *this = RawString(text);
  } else {
    header_->size = text.copy(data(), text.size());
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

void RawString::Grow(size_t new_size) {
  constexpr size_t kMaxSpare = 1 << 20;
  if (new_size > capacity()) SetCapacity(new_size + std::min(new_size, kMaxSpare));
}

void RawString::SetCapacity(size_t capacity) {
  header_ = static_cast<Header*>(Reallocate(header_, sizeof(Header) + capacity));
  header_->capacity = capacity;
}

}  // namespace redoubt
