#include "node/formats/rdb_input.h"

#include <lzf.h>

#include <algorithm>

#include "node/formats/crc64.h"

namespace redoubt {
namespace {

constexpr ErrorText kTruncated{"the data ends too early"};
// Small enough to stay in the cache between the read, the parsing and the checksum.
constexpr size_t kInputChunkBytes = 256 << 10;

}  // namespace

void RdbInput::Fail(Status error) {
  if (!ok() || error.ok()) return;
  status_ = std::move(error);
  end_ = next_;
}

uint64_t RdbInput::Checksum() {
  checksum_ = Crc64(checksum_, {start_, next_});
  start_offset_ = offset();
  start_ = next_;
  return checksum_;
}

size_t RdbInput::Plausible(uint64_t count) const {
  // Reserving a table of this size takes only address space until items arrive.
  constexpr uint64_t kMostOnTrust = 1 << 24;
  return std::min(count, size_ ? *size_ - offset() : kMostOnTrust);
}

bool RdbInput::Fill(size_t count) {
  if (source_ == nullptr || (size_ && count > *size_ - offset())) Fail(kTruncated);
  if (!ok()) return false;
  Checksum();
  buffer_.Consume(buffer_.size() - (end_ - next_));
  Status error;
  while (buffer_.size() < count && error.ok()) {
    char* const room = buffer_.Reserve(kInputChunkBytes);
    const Result<size_t> got = source_->Read({room, kInputChunkBytes});
    if (got.ok()) buffer_.Commit(room + *got);
    error = got.ok() && *got == 0 ? kTruncated : got.status();
  }
  start_ = next_ = buffer_.view().data();
  end_ = start_ + buffer_.size();
  Fail(std::move(error));
  return ok();
}

uint64_t RdbInput::LengthAfter(uint8_t lead) {
  if (lead < rdb::kLength14) return lead;
  if (lead < rdb::kLength32) return (lead - rdb::kLength14) << 8 | Byte();
  if (lead == rdb::kLength32) return __builtin_bswap32(Fixed<uint32_t>());
  if (lead == rdb::kLength64) return __builtin_bswap64(Fixed<uint64_t>());
  Fail(Error("{:#04x} does not start a length", lead));
  return 0;
}

std::string_view RdbInput::StringAfter(uint8_t lead) {
  switch (lead) {
    case rdb::kInt8:
      return FormatInteger(Fixed<int8_t>(), digits_);
    case rdb::kInt16:
      return FormatInteger(Fixed<int16_t>(), digits_);
    case rdb::kInt32:
      return FormatInteger(Fixed<int32_t>(), digits_);
    case rdb::kLzf:
      return Decompress();
    default:
      return Bytes(LengthAfter(lead));
  }
}

std::string_view RdbInput::Decompress() {
  // The longest match is 264 bytes, and takes three.
  constexpr uint64_t kMaxExpansion = 88;
  const uint64_t packed_size = Length();
  const uint64_t size = Length();
  const std::string_view packed = Bytes(packed_size);
  if (!ok()) return {};
  if (size > 0 && std::max(size, packed_size) <= UINT32_MAX &&
      size <= packed_size * kMaxExpansion) {
    char* const text = expanded_.Reserve(size);
    if (lzf_decompress(packed.data(), packed.size(), text, size) == size) return {text, size};
  }
  Fail(ErrorText{"a compressed string is damaged"});
  return {};
}

}  // namespace redoubt
