#include "node/structures/listpack.h"

#include <algorithm>
#include <bit>

#include "common/check.h"
#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

static_assert(std::endian::native == std::endian::little, "Fields are copied as they lie");

// The first byte of an entry. Below kString6 it is itself a 7-bit integer.
constexpr uint8_t kString6 = 0x80;
constexpr uint8_t kInteger13 = 0xc0;
constexpr uint8_t kString12 = 0xe0;
constexpr uint8_t kString32 = 0xf0;
constexpr uint8_t kInteger16 = 0xf1;
constexpr uint8_t kInteger64 = 0xf4;
constexpr uint8_t kTerminator = 0xff;
// Data bytes after each of kInteger16 to kInteger64.
constexpr uint8_t kIntegerWidths[] = {2, 3, 4, 8};

constexpr size_t kMaxBackLengthBytes = 5;

constexpr ErrorText kDamagedHeader{"listpack header does not match its contents"};
constexpr ErrorText kDamagedEntry{"listpack has a damaged entry"};

int64_t SignExtend(uint64_t value, size_t bits) {
  return static_cast<int64_t>(value << (64 - bits)) >> (64 - bits);
}

bool FitsBits(int64_t value, size_t bits) {
  return SignExtend(static_cast<uint64_t>(value), bits) == value;
}

// Seven bits to a byte, except that the format moves to a wider form one value early.
size_t BackLengthBytes(size_t length) {
  if (length <= 127) return 1;
  if (length < (1 << 14) - 1) return 2;
  if (length < (1 << 21) - 1) return 3;
  return length < (1 << 28) - 1 ? 4 : 5;
}

// The high bit of a byte says that another lies to its left.
uint8_t* WriteBackLength(uint8_t* out, size_t length) {
  const size_t width = BackLengthBytes(length);
  for (size_t i = width - 1; i > 0; --i, length >>= 7) out[i] = 0x80 | (length & 0x7f);
  out[0] = static_cast<uint8_t>(length);
  return out + width;
}

size_t WideIntegerKind(int64_t value) {
  size_t kind = 0;
  while (!FitsBits(value, 8 * kIntegerWidths[kind])) ++kind;
  return kind;
}

// An entry's body is its encoding and data.
size_t BodyBytes(Element element) {
  if (!element.is_integer()) {
    const size_t length = element.string().size();
    return length + (length < 64 ? 1 : length < 4096 ? 2 : 5);
  }
  const int64_t value = element.integer();
  if (value >= 0 && value < kString6) return 1;
  return FitsBits(value, 13) ? 2 : 1 + kIntegerWidths[WideIntegerKind(value)];
}

uint8_t* WriteInteger(uint8_t* out, int64_t value) {
  if (value >= 0 && value < kString6) {
    *out++ = static_cast<uint8_t>(value);
  } else if (FitsBits(value, 13)) {
    *out++ = kInteger13 | ((value >> 8) & 0x1f);
    *out++ = static_cast<uint8_t>(value);
  } else {
    const size_t kind = WideIntegerKind(value);
    *out++ = static_cast<uint8_t>(kInteger16 + kind);
    for (size_t i = 0; i < kIntegerWidths[kind]; ++i) *out++ = static_cast<uint8_t>(value >> 8 * i);
  }
  return out;
}

uint8_t* WriteString(uint8_t* out, std::string_view text) {
  const auto length = static_cast<uint32_t>(text.size());
  if (length < 64) {
    *out++ = static_cast<uint8_t>(kString6 | length);
  } else if (length < 4096) {
    *out++ = static_cast<uint8_t>(kString12 | length >> 8);
    *out++ = static_cast<uint8_t>(length);
  } else {
    *out++ = kString32;
    std::memcpy(out, &length, sizeof length);
    out += sizeof length;
  }
  std::memcpy(out, text.data(), length);
  return out + length;
}

uint8_t* WriteEntry(uint8_t* out, Element element) {
  uint8_t* const body_end = element.is_integer() ? WriteInteger(out, element.integer())
                                                 : WriteString(out, element.string());
  return WriteBackLength(body_end, static_cast<size_t>(body_end - out));
}

// The size that an untrusted entry claims for its body, reading at most `available` bytes.
std::optional<size_t> ClaimedBodyBytes(const uint8_t* entry, size_t available) {
  const uint8_t lead = *entry;
  if (lead < kString6) return 1;
  if (lead < kInteger13) return 1 + (lead & 0x3f);
  if (lead < kString12) return 2;
  if (lead < kString32 && available >= 2) return 2 + ((lead & 0x0f) << 8 | entry[1]);
  if (lead == kString32 && available >= 5) {
    uint32_t length = 0;
    std::memcpy(&length, entry + 1, sizeof length);
    return size_t{5} + length;
  }
  if (lead >= kInteger16 && lead <= kInteger64) return 1 + kIntegerWidths[lead - kInteger16];
  return std::nullopt;
}

Result<size_t> CountValidEntries(const uint8_t* entry, size_t available) {
  size_t count = 0;
  for (; available > 0; ++count) {
    const std::optional<size_t> body = ClaimedBodyBytes(entry, available);
    if (!body || *body + BackLengthBytes(*body) > available) return kDamagedEntry;
    uint8_t expected[kMaxBackLengthBytes];
    const auto width = static_cast<size_t>(WriteBackLength(expected, *body) - expected);
    if (std::memcmp(entry + *body, expected, width) != 0) return kDamagedEntry;
    entry += *body + width;
    available -= *body + width;
  }
  return count;
}

// A short listpack gets what it needs. A longer one would then be copied for nearly every new
// entry, so it grows by up to an eighth.
size_t WithRoomToGrow(size_t bytes) {
  constexpr size_t kShortBytes = 512;
  if (bytes <= kShortBytes) return bytes;
  const size_t step = std::bit_floor(bytes) / 8;
  return (bytes + step - 1) & ~(step - 1);
}

}  // namespace

std::string Element::ToString() const {
  NumberBuffer buffer;
  return std::string(Text(buffer));
}

Result<Listpack> Listpack::FromBytes(std::string_view bytes) {
  const auto* data = reinterpret_cast<const uint8_t*>(bytes.data());
  if (bytes.size() < kEmptyBytes || Load<uint32_t>(data) != bytes.size() ||
      data[bytes.size() - 1] != kTerminator) {
    return kDamagedHeader;
  }
  REDOUBT_TRY_ASSIGN(const size_t count,
                     CountValidEntries(data + kHeaderBytes, bytes.size() - kEmptyBytes));
  const uint16_t claimed = Load<uint16_t>(data + kCountOffset);
  if (claimed != kUnknownCount && claimed != count) return kDamagedHeader;

  Listpack copy = FromTrusted(bytes.size(), [&](char* out) { bytes.copy(out, bytes.size()); });
  copy.StoreCount(count);
  return copy;
}

Listpack Listpack::FromTrusted(size_t size, FunctionRef<void(char*)> fill) {
  void* const block = slab::Allocate(size);
  fill(static_cast<char*>(block));
  Listpack filled;
  filled.data_ = static_cast<uint8_t*>(block);
  return filled;
}

Listpack Listpack::Clone() const {
  return FromTrusted(byte_size(), [this](char* out) { std::memcpy(out, data_, byte_size()); });
}

size_t Listpack::AllocatedBytes() const { return data_ == kEmpty ? 0 : slab::SizeOf(data_); }

void Listpack::Defragment() { data_ = slab::Defragment(data_); }

size_t Listpack::EntryBytes(Element element) {
  const size_t body = BodyBytes(element);
  return body + BackLengthBytes(body);
}

Listpack::Decoded Listpack::DecodeWide(const uint8_t* entry) {
  const uint8_t lead = *entry;
  if (lead < kString12) return {SignExtend((lead & 0x1fu) << 8 | entry[1], 13), 3};
  if (lead <= kString32) {
    const uint32_t prefix = lead == kString32 ? 5 : 2;
    const uint32_t length =
        lead == kString32 ? Load<uint32_t>(entry + 1) : (lead & 0x0fu) << 8 | entry[1];
    return {Element::Verbatim({reinterpret_cast<const char*>(entry + prefix), length}),
            static_cast<uint32_t>(prefix + length + BackLengthBytes(prefix + length))};
  }
  if (lead == kInteger64) return {Load<int64_t>(entry + 1), 10};
  // Four bytes are always there to read: the back length and the terminator follow the data.
  const uint32_t width = kIntegerWidths[lead - kInteger16];
  return {SignExtend(Load<uint32_t>(entry + 1), 8 * width), width + 2};
}

Listpack::Position Listpack::Previous(Position at) const {
  uint32_t body = 0;
  for (int shift = 0;; shift += 7) {
    const uint8_t byte = data_[--at];
    body |= (byte & 0x7fu) << shift;
    if (byte < 0x80) return at - body;
  }
}

Listpack::Position Listpack::Seek(int64_t index) const {
  const auto count = static_cast<int64_t>(size());
  if (index < 0) index += count;
  if (index < 0 || index >= count) return end();
  const bool from_front = index <= count / 2;
  Position at = from_front ? begin() : end();
  for (int64_t steps = from_front ? index : count - index; steps > 0; --steps) {
    at = from_front ? Next(at) : Previous(at);
  }
  return at;
}

Listpack::Position Listpack::Find(Element wanted, Position from, size_t stride) const {
  // Another writer may have left digits as text, so both forms are looked for.
  NumberBuffer buffer;
  const std::string_view text = wanted.Text(buffer);
  const std::optional<int64_t> integer = wanted.ToInteger();
  const auto matches = [&](Element element) {
    if (element.is_integer()) return integer == element.integer();
    // Names in one collection tend to share a prefix; the last byte tells them apart cheaply.
    const std::string_view other = element.string();
    return other.size() == text.size() &&
           (text.empty() || (other.back() == text.back() && other == text));
  };

  const Position last = end();
  for (Position at = from; at != last;) {
    const Position candidate = at;
    if (matches(Read(at))) return candidate;
    for (size_t i = 1; i < stride && at != last; ++i) at = Next(at);
  }
  return last;
}

Listpack::Position Listpack::Splice(Position at, size_t count,
                                    std::initializer_list<Element> elements) {
  Position stop = at;
  size_t removed = 0;
  for (const Position last = end(); removed < count && stop != last; ++removed) stop = Next(stop);

  size_t new_bytes = 0;
  for (const Element& element : elements) new_bytes += EntryBytes(element);
  uint8_t* out = ResizeGap(at, stop - at, new_bytes);
  for (const Element& element : elements) out = WriteEntry(out, element);
  AdjustCount(removed, elements.size());
  return static_cast<Position>(at + new_bytes);
}

Listpack Listpack::SplitOff(Position at) {
  const size_t moved_bytes = end() - at;
  Listpack tail;
  std::memcpy(tail.ResizeGap(tail.begin(), 0, moved_bytes), data_ + at, moved_bytes);
  const size_t moved = tail.CountEntries();
  tail.StoreCount(moved);
  ResizeGap(at, moved_bytes, 0);
  AdjustCount(moved, 0);
  return tail;
}

void Listpack::AppendAll(const Listpack& other) {
  const size_t added_bytes = other.byte_size() - kEmptyBytes;
  std::memcpy(ResizeGap(end(), 0, added_bytes), other.data_ + kHeaderBytes, added_bytes);
  AdjustCount(0, other.size());
}

size_t Listpack::CountEntries() const {
  size_t count = 0;
  for (Position at = begin(), last = end(); at != last; at = Next(at)) ++count;
  return count;
}

uint8_t* Listpack::ResizeGap(Position at, size_t old_bytes, size_t new_bytes) {
  const size_t old_total = byte_size();
  const size_t total = old_total - old_bytes + new_bytes;
  REDOUBT_CHECK(total <= UINT32_MAX);

  void* block = const_cast<uint8_t*>(data_);
  if (data_ == kEmpty) {
    block = std::memcpy(slab::Allocate(total), kEmpty, kEmptyBytes);
  } else if (total == old_total) {
    return static_cast<uint8_t*>(block) + at;
  } else if (total > old_total && total > slab::SizeOf(block)) {
    block = slab::Reallocate(block, WithRoomToGrow(total));
  }
  uint8_t* const gap = static_cast<uint8_t*>(block) + at;
  std::memmove(gap + new_bytes, gap + old_bytes, old_total - at - old_bytes);
  // Shrinking late saves a queue from reallocating on every pop.
  if (total < old_total && total < slab::SizeOf(block) / 3 * 2)
    block = slab::Reallocate(block, total);

  const auto stored_total = static_cast<uint32_t>(total);
  std::memcpy(block, &stored_total, sizeof stored_total);
  data_ = static_cast<uint8_t*>(block);
  return static_cast<uint8_t*>(block) + at;
}

void Listpack::AdjustCount(size_t removed, size_t added) {
  const uint16_t count = Load<uint16_t>(data_ + kCountOffset);
  if (count != kUnknownCount) {
    StoreCount(count - removed + added);
  } else if (removed > added) {
    StoreCount(CountEntries());
  }
}

void Listpack::StoreCount(size_t count) {
  const auto stored = static_cast<uint16_t>(std::min<size_t>(count, kUnknownCount));
  std::memcpy(const_cast<uint8_t*>(data_) + kCountOffset, &stored, sizeof stored);
}

void Listpack::Release() { slab::Free(std::exchange(data_, kEmpty)); }

}  // namespace redoubt
