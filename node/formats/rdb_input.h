#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>

#include "common/byte_buffer.h"
#include "common/numbers.h"
#include "common/result.h"
#include "node/formats/byte_source.h"
#include "node/formats/rdb_format.h"

namespace redoubt {

// Reads the lengths and strings of which an RDB is made. It remembers the first error and from
// then on gives zeros and empty strings, so a caller checks only in loops and at the end.
//
// Invariant: its memory follows the bytes that have arrived, never a length that they declare.
// A view lasts until the next call that reads.
class RdbInput {
 public:
  explicit RdbInput(ByteSource& source) : source_(&source), size_(source.size()) {}
  explicit RdbInput(std::string_view bytes)
      : size_(bytes.size()), start_(bytes.data()), next_(start_), end_(start_ + bytes.size()) {}

  bool ok() const { return status_.ok(); }
  const Status& status() const { return status_; }
  void Fail(Status error);
  // A stated count was wrong, and the true one was used. Asking resets it.
  void NoteMiscount() { miscounted_ = true; }
  bool TakeMiscount() { return std::exchange(miscounted_, false); }

  uint64_t offset() const { return start_offset_ + (next_ - start_); }
  // Of all bytes before offset().
  uint64_t Checksum();
  // For reserving: `count` items, or fewer if the input cannot hold so many.
  size_t Plausible(uint64_t count) const;

  std::string_view Bytes(size_t count) {
    if (static_cast<size_t>(end_ - next_) < count && !Fill(count)) [[unlikely]]
      return {};
    return {std::exchange(next_, next_ + count), count};
  }
  // A little-endian number.
  template <typename T>
  T Fixed() {
    T value{};
    const std::string_view bytes = Bytes(sizeof value);
    if (!bytes.empty()) std::memcpy(&value, bytes.data(), sizeof value);
    return value;
  }
  uint8_t Byte() { return Fixed<uint8_t>(); }
  uint64_t Length() { return LengthAfter(Byte()); }
  std::string_view String() {
    const uint8_t lead = Byte();
    return lead < rdb::kLength14 ? Bytes(lead) : StringAfter(lead);
  }

 private:
  bool Fill(size_t count);
  uint64_t LengthAfter(uint8_t lead);
  std::string_view StringAfter(uint8_t lead);
  std::string_view Decompress();

  ByteSource* source_ = nullptr;
  std::optional<uint64_t> size_;
  ByteBuffer buffer_;
  // The bytes from `start_` on are not yet in the checksum.
  const char* start_ = nullptr;
  const char* next_ = nullptr;
  const char* end_ = nullptr;
  uint64_t start_offset_ = 0;
  uint64_t checksum_ = 0;
  ByteBuffer expanded_;
  NumberBuffer digits_{};
  Status status_;
  bool miscounted_ = false;
};

}  // namespace redoubt
