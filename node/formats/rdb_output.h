#pragma once

#include <cstdint>
#include <string_view>

#include "common/byte_buffer.h"
#include "common/result.h"
#include "node/formats/byte_sink.h"
#include "node/formats/rdb_format.h"
#include "node/formats/snapshot_draft.h"

namespace redoubt {

// Writes the lengths and strings of which an RDB is made. It remembers the sink's first error and
// from then on discards what it is given.
class RdbOutput {
 public:
  RdbOutput(ByteSink& sink, bool compress) : sink_(sink), compress_(compress) {}
  // It computes no checksum, and only notes the strings that are to be compressed.
  static RdbOutput ForDraft(SnapshotDraft& draft, bool compress);

  void set_compress(bool compress) { compress_ = compress; }

  bool ok() const { return status_.ok(); }
  // Hands everything to the sink, and returns the first error.
  Status Flush();
  // Of all bytes so far.
  uint64_t Checksum() const;

  void Bytes(std::string_view bytes) {
    if (buffer_.size() + bytes.size() > kFlushBytes) [[unlikely]]
      return Spill(bytes);
    buffer_.Append(bytes);
  }
  // A little-endian number.
  template <typename T>
  void Fixed(T value) {
    Bytes({reinterpret_cast<const char*>(&value), sizeof value});
  }
  void Byte(uint8_t byte) { Fixed(byte); }
  void Length(uint64_t length) {
    length < rdb::kLength14 ? Byte(static_cast<uint8_t>(length)) : LongLength(length);
  }

  // Each in the shortest form that reads back the same.
  void String(std::string_view text);
  void Integer(int64_t value);
  // A string of `size` bytes that is in LZF form already.
  void Compressed(std::string_view packed, size_t size);
  // Adds a draft, and compresses its strings.
  void Append(const SnapshotDraft& draft);

 private:
  static constexpr size_t kFlushBytes = 256 << 10;

  void Spill(std::string_view bytes);
  void Send(std::string_view bytes);
  void LongLength(uint64_t length);
  bool TryCompressed(std::string_view text);
  bool CompressInto(char* room, std::string_view text);

  ByteSink& sink_;
  SnapshotDraft* draft_ = nullptr;
  bool compress_;
  ByteBuffer buffer_;
  ByteBuffer packed_;
  uint64_t misses_ = 0;  // Strings since one was last worth compressing.
  uint64_t checksum_ = 0;
  Status status_;
};

}  // namespace redoubt
