#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

#include "common/byte_buffer.h"
#include "node/formats/byte_sink.h"

namespace redoubt {

// A stretch of a snapshot whose strings are not compressed yet. It is valid as it is, so
// compressing it can be left to another thread, or left out.
struct SnapshotDraft final : ByteSink {
  // A string that may be worth compressing. Its length is written at `start`, and its text follows.
  struct PlainString {
    size_t start;
    size_t size;
  };

  Status Write(std::string_view more) override {
    bytes.Append(more);
    return Ok();
  }
  size_t MemoryUsage() const { return bytes.capacity() + strings.capacity() * sizeof(PlainString); }

  ByteBuffer bytes;
  std::vector<PlainString> strings;
};

}  // namespace redoubt
