#include "node/structures/stream_id.h"

#include <charconv>

namespace redoubt {

std::optional<StreamId> StreamId::Next() const {
  if (seq != UINT64_MAX) return StreamId{ms, seq + 1};
  if (ms != UINT64_MAX) return StreamId{ms + 1, 0};
  return std::nullopt;
}

std::optional<StreamId> StreamId::Previous() const {
  if (seq != 0) return StreamId{ms, seq - 1};
  if (ms != 0) return StreamId{ms - 1, UINT64_MAX};
  return std::nullopt;
}

std::string_view StreamId::Format(TextBuffer& buffer) const {
  constexpr size_t kMaxDigits = 20;
  char* const dash = std::to_chars(buffer.data(), buffer.data() + kMaxDigits, ms).ptr;
  *dash = '-';
  return {buffer.data(), std::to_chars(dash + 1, buffer.end(), seq).ptr};
}

std::string StreamId::ToString() const {
  TextBuffer buffer;
  return std::string(Format(buffer));
}

std::array<char, StreamId::kBytes> StreamId::ToBytes() const {
  std::array<char, kBytes> bytes{};
  for (size_t i = 0; i < kBytes; ++i) bytes[i] = static_cast<char>(Byte(i));
  return bytes;
}

std::optional<StreamId> StreamId::FromBytes(std::string_view bytes) {
  if (bytes.size() != kBytes) return std::nullopt;
  StreamId id;
  for (size_t i = 0; i < kBytes; ++i) {
    uint64_t& half = i < 8 ? id.ms : id.seq;
    half = half << 8 | static_cast<uint8_t>(bytes[i]);
  }
  return id;
}

}  // namespace redoubt
