#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace redoubt {

// Names a stream entry: a time, and a counter within that millisecond.
struct StreamId {
  static constexpr size_t kBytes = 16;
  using TextBuffer = std::array<char, 41>;

  uint64_t ms = 0;
  uint64_t seq = 0;

  static constexpr StreamId Max() { return {UINT64_MAX, UINT64_MAX}; }
  friend constexpr auto operator<=>(const StreamId&, const StreamId&) = default;
  constexpr bool IsZero() const { return ms == 0 && seq == 0; }

  // Nothing beyond either end of the range of ids.
  std::optional<StreamId> Next() const;
  std::optional<StreamId> Previous() const;

  // "ms-seq".
  std::string_view Format(TextBuffer& buffer) const;
  std::string ToString() const;

  // The big-endian form, which sorts as the ids do. RDB files hold it.
  constexpr uint8_t Byte(size_t index) const {
    return static_cast<uint8_t>((index < 8 ? ms : seq) >> (56 - 8 * (index % 8)));
  }
  std::array<char, kBytes> ToBytes() const;
  // Nothing unless there are exactly kBytes.
  static std::optional<StreamId> FromBytes(std::string_view bytes);
};

}  // namespace redoubt
