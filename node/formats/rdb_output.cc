#include "node/formats/rdb_output.h"

#include <lzf.h>
#include <sys/mman.h>

#include <utility>

#include "common/numbers.h"
#include "node/formats/crc64.h"

namespace redoubt {

RdbOutput RdbOutput::ForDraft(SnapshotDraft& draft, bool compress) {
  RdbOutput out(draft, compress);
  out.draft_ = &draft;
  return out;
}

Status RdbOutput::Flush() {
  Send(buffer_.view());
  buffer_.Clear();
  return status_;
}

uint64_t RdbOutput::Checksum() const { return Crc64(checksum_, buffer_.view()); }

void RdbOutput::Spill(std::string_view bytes) {
  if (!Flush().ok()) return;
  bytes.size() > kFlushBytes ? Send(bytes) : buffer_.Append(bytes);
}

void RdbOutput::Send(std::string_view bytes) {
  if (!ok() || bytes.empty()) return;
  if (draft_ == nullptr) checksum_ = Crc64(checksum_, bytes);
  status_ = sink_.Write(bytes);
}

void RdbOutput::LongLength(uint64_t length) {
  if (length < 1 << 14) {
    Fixed(__builtin_bswap16(static_cast<uint16_t>(rdb::kLength14 << 8 | length)));
  } else if (length <= UINT32_MAX) {
    Byte(rdb::kLength32);
    Fixed(__builtin_bswap32(static_cast<uint32_t>(length)));
  } else {
    Byte(rdb::kLength64);
    Fixed(__builtin_bswap64(length));
  }
}

void RdbOutput::String(std::string_view text) {
  constexpr size_t kLongestInt32 = 11;
  constexpr size_t kWorthCompressing = 21;
  if (text.size() <= kLongestInt32) {
    if (const std::optional<int64_t> number = ParseInteger(text)) return Integer(*number);
  } else if (compress_ && text.size() >= kWorthCompressing) {
    if (draft_ != nullptr) {
      draft_->strings.push_back({draft_->bytes.size() + buffer_.size(), text.size()});
    } else if (TryCompressed(text)) {
      return;
    }
  }
  Length(text.size());
  Bytes(text);
}

void RdbOutput::Integer(int64_t value) {
  if (std::in_range<int8_t>(value)) {
    Byte(rdb::kInt8);
    Fixed(static_cast<int8_t>(value));
  } else if (std::in_range<int16_t>(value)) {
    Byte(rdb::kInt16);
    Fixed(static_cast<int16_t>(value));
  } else if (std::in_range<int32_t>(value)) {
    Byte(rdb::kInt32);
    Fixed(static_cast<int32_t>(value));
  } else {
    NumberBuffer buffer;
    const std::string_view digits = FormatInteger(value, buffer);
    Length(digits.size());
    Bytes(digits);
  }
}

void RdbOutput::Compressed(std::string_view packed, size_t size) {
  Byte(rdb::kLzf);
  Length(packed.size());
  Length(size);
  Bytes(packed);
}

void RdbOutput::Append(const SnapshotDraft& draft) {
  const std::string_view bytes = draft.bytes.view();
  size_t copied = 0;
  for (const auto [start, size] : draft.strings) {
    if (!compress_) break;
    const size_t text_at = start + (size < rdb::kLength14 ? 1
                                    : size < 1 << 14      ? 2
                                    : size <= UINT32_MAX  ? 5
                                                          : 9);
    Bytes(bytes.substr(copied, start - copied));
    copied = TryCompressed(bytes.substr(text_at, size)) ? text_at + size : start;
  }
  Bytes(bytes.substr(copied));
}

bool RdbOutput::TryCompressed(std::string_view text) {
  // Failed attempts would be most of the work on data such as tokens and hashes. So after a run of
  // them only some of the short strings are tried, until one succeeds.
  constexpr uint64_t kPatience = 64;
  constexpr uint64_t kSampleEvery = 16;
  constexpr size_t kAlwaysTried = 1024;
  constexpr size_t kLargestBuffered = 512 << 10;
  ++misses_;
  if (misses_ > kPatience && misses_ % kSampleEvery != 0 && text.size() < kAlwaysTried)
    return false;
  if (text.size() > UINT32_MAX) return false;

  if (text.size() <= kLargestBuffered) return CompressInto(packed_.Reserve(text.size()), text);

  // Room for a huge string takes memory only as far as it is used, and does not count towards
  // `maxmemory`. A sample keeps an image, say, from using all of it to no purpose.
  constexpr size_t kSampleBytes = 64 << 10;
  const char* const middle = text.data() + text.size() / 2;
  if (lzf_compress(middle, kSampleBytes, packed_.Reserve(kSampleBytes), kSampleBytes - 1) == 0)
    return false;
  void* const room =
      mmap(nullptr, text.size(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (room == MAP_FAILED) return false;
  const bool compressed = CompressInto(static_cast<char*>(room), text);
  munmap(room, text.size());
  return compressed;
}

bool RdbOutput::CompressInto(char* room, std::string_view text) {
  constexpr size_t kMinGain = 4;
  const size_t size = lzf_compress(text.data(), text.size(), room, text.size() - kMinGain);
  if (size == 0) return false;
  misses_ = 0;
  Compressed({room, size}, text.size());
  return true;
}

}  // namespace redoubt
