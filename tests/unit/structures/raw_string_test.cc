#include "node/structures/raw_string.h"

#include <gtest/gtest.h>

#include <string>

namespace redoubt {
namespace {

TEST(RawString, GrowsInFewStepsWithLittleToSpare) {
  RawString text("abc");
  text.Append(std::string_view("\0d", 2));
  EXPECT_EQ(text.view(), std::string_view("abc\0d", 5));
  int steps = 0;
  while (text.size() < 1 << 20) {
    const size_t capacity = text.capacity();
    text.Resize(text.size() + 50);
    steps += text.capacity() != capacity;
    ASSERT_LE(text.capacity(), text.size() * 3 / 2);
  }
  EXPECT_LT(steps, 80);
  EXPECT_EQ(text.view().find_first_not_of('\0', 5), std::string_view::npos);
}

TEST(RawString, AnOverwriteTakesTheBlockThatANewStringWould) {
  RawString text;
  for (const size_t size : {9000, 6000, 5990, 2000, 1500, 5, 7000}) {
    const std::string value(size, 'v');
    text.Assign(value);
    ASSERT_EQ(text.view(), value);
    ASSERT_EQ(text.capacity(), RawString(value).capacity());
  }
}

TEST(RawString, OverwritesALargeValueWhateverItsLengthAndAlignment) {
  std::string source(70'000, '\0');
  for (size_t i = 0; i < source.size(); ++i) source[i] = static_cast<char>(i % 251);
  RawString text(source);
  const char* const block = text.data();
  for (size_t offset = 1; offset < 50; ++offset) {
    const std::string_view part = std::string_view(source).substr(offset, 65'536 + offset);
    text.Assign(part);
    ASSERT_TRUE(text.view() == part) << offset;
    ASSERT_EQ(text.data(), block);
  }
}

}  // namespace
}  // namespace redoubt
