#include "common/byte_buffer.h"

#include <gtest/gtest.h>

#include <array>
#include <string>

#include "common/random.h"

namespace redoubt {
namespace {

std::string Gathered(const ByteBuffer& buffer, size_t bytes) {
  std::array<std::string_view, 4> pieces;
  std::string text;
  for (size_t i = 0; i < buffer.Gather(bytes, pieces); ++i) text += pieces[i];
  return text;
}

TEST(ByteBuffer, AnOutputBehavesAsAStringWhateverItBorrowsOrMaps) {
  Random random(18);
  std::string source(3 << 20, '\0');
  for (char& byte : source) byte = static_cast<char>(random.Below(256));
  size_t most_mapped = 0;
  for (int round = 0; round < 12; ++round) {
    ByteBuffer buffer{ByteBuffer::ForOutput()};
    std::string model;
    for (int step = 0; step < 100; ++step) {
      const std::string_view bytes = std::string_view(source).substr(
          random.Below(1 << 20), 1 + random.Below(round % 3 == 0 ? 2 << 20 : 50));
      const size_t position = random.Below(model.size() + 1);
      const uint64_t choice = random.Below(20);
      if (choice < 12) {
        choice < 8 ? buffer.AppendBorrowed(bytes) : buffer.Append(bytes);
        model += bytes;
      } else if (choice < 16) {
        const std::string sent = Gathered(buffer, position);
        ASSERT_TRUE(model.starts_with(sent) && sent.size() <= position);
        ASSERT_EQ(sent.empty(), position == 0);
        buffer.Consume(sent.size());
        buffer.ReleaseConsumed();
        model.erase(0, sent.size());
      } else if (choice == 16) {
        buffer.Insert(position, bytes);
        model.insert(position, bytes);
      } else if (choice == 17) {
        buffer.Truncate(position);
        model.resize(position);
      } else if (choice == 18) {
        ByteBuffer::EndBorrowing();
        ASSERT_FALSE(buffer.has_borrowed());
        source[random.Below(1 << 20)] ^= 1;
      }
      ASSERT_EQ(buffer.size(), model.size());
      most_mapped = std::max(most_mapped, ByteBuffer::mapped_bytes());
    }
    EXPECT_TRUE(buffer.view() == model);
  }
  EXPECT_GT(most_mapped, 0);
  EXPECT_EQ(ByteBuffer::mapped_bytes(), 0);
}

TEST(ByteBuffer, AnOutputGivesItsMemoryBackAsItIsConsumed) {
  const std::string megabyte(1 << 20, 'x');
  ByteBuffer buffer{ByteBuffer::ForOutput()};
  for (int i = 0; i < 64; ++i) buffer.Append(megabyte);
  EXPECT_LT(buffer.capacity(), buffer.size() * 11 / 10);
  while (!buffer.empty()) {
    EXPECT_LT(ByteBuffer::mapped_bytes(), buffer.size() + (13 << 20));
    buffer.Consume(megabyte.size());
    buffer.ReleaseConsumed();
  }
  buffer.Trim();
  EXPECT_EQ(ByteBuffer::mapped_bytes(), 0);
}

}  // namespace
}  // namespace redoubt
