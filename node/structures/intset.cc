#include "node/structures/intset.h"

#include <cstring>

#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

size_t WidthOf(int64_t member) {
  if (member == static_cast<int16_t>(member)) return sizeof(int16_t);
  return member == static_cast<int32_t>(member) ? sizeof(int32_t) : sizeof(int64_t);
}

template <typename T>
int64_t LoadAs(const char* from) {
  T member;
  std::memcpy(&member, from, sizeof member);
  return member;
}

int64_t LoadMember(const char* members, size_t width, size_t rank) {
  const char* const from = members + rank * width;
  if (width == sizeof(int16_t)) return LoadAs<int16_t>(from);
  return width == sizeof(int32_t) ? LoadAs<int32_t>(from) : LoadAs<int64_t>(from);
}

// Little-endian, so the narrow form of a number is its first bytes.
void Store(char* members, size_t width, size_t rank, int64_t member) {
  std::memcpy(members + rank * width, &member, width);
}

}  // namespace

Intset::~Intset() {
  if (header_ != &kEmpty) slab::Free(header_);
}

Result<Intset> Intset::FromBytes(std::string_view bytes) {
  Header header{};
  bytes.copy(reinterpret_cast<char*>(&header), sizeof header);
  if ((header.width != 2 && header.width != 4 && header.width != 8) ||
      bytes.size() != sizeof header + size_t{header.count} * header.width) {
    return ErrorText{"intset header does not match its contents"};
  }
  Intset copy = CopyOf(bytes);
  for (size_t rank = 1; rank < copy.size(); ++rank) {
    if (copy[rank - 1] >= copy[rank]) return ErrorText{"intset members are out of order"};
  }
  return copy;
}

Intset Intset::CopyOf(std::string_view bytes) {
  Intset copy;
  copy.header_ =
      static_cast<Header*>(std::memcpy(slab::Allocate(bytes.size()), bytes.data(), bytes.size()));
  return copy;
}

size_t Intset::AllocatedBytes() const { return header_ == &kEmpty ? 0 : slab::SizeOf(header_); }

void Intset::Defragment() { header_ = slab::Defragment(header_); }

int64_t Intset::operator[](size_t rank) const {
  return LoadMember(reinterpret_cast<const char*>(header_ + 1), header_->width, rank);
}

size_t Intset::LowerBound(int64_t member) const {
  size_t low = 0;
  for (size_t high = size(); low < high;) {
    const size_t middle = (low + high) / 2;
    if ((*this)[middle] < member) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

bool Intset::Contains(int64_t member) const {
  const size_t rank = LowerBound(member);
  return rank < size() && (*this)[rank] == member;
}

bool Intset::Add(int64_t member) {
  const size_t count = size();
  const size_t rank = LowerBound(member);
  if (rank < count && (*this)[rank] == member) return false;
  if (WidthOf(member) > header_->width) Widen(WidthOf(member));

  const size_t width = header_->width;
  char* const members = Reshape(width, count + 1);
  std::memmove(members + (rank + 1) * width, members + rank * width, (count - rank) * width);
  Store(members, width, rank, member);
  return true;
}

bool Intset::Remove(int64_t member) {
  const size_t count = size();
  const size_t rank = LowerBound(member);
  if (rank == count || (*this)[rank] != member) return false;

  const size_t width = header_->width;
  char* const gap = reinterpret_cast<char*>(const_cast<Header*>(header_ + 1)) + rank * width;
  std::memmove(gap, gap + width, (count - rank - 1) * width);
  Reshape(width, count - 1);
  return true;
}

char* Intset::Reshape(size_t width, size_t count) {
  void* const old_block = header_ == &kEmpty ? nullptr : const_cast<Header*>(header_);
  auto* const header =
      static_cast<Header*>(slab::Reallocate(old_block, sizeof(Header) + width * count));
  *header = {static_cast<uint32_t>(width), static_cast<uint32_t>(count)};
  header_ = header;
  return reinterpret_cast<char*>(header + 1);
}

void Intset::Widen(size_t width) {
  const size_t old_width = header_->width;
  char* const members = Reshape(width, size());
  // From the back, so that no member is overwritten before it has moved.
  for (size_t rank = size(); rank-- > 0;)
    Store(members, width, rank, LoadMember(members, old_width, rank));
}

}  // namespace redoubt
