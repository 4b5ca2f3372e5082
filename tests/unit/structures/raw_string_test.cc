#include "node/structures/raw_string.h"

#include <gtest/gtest.h>

#include <string>

namespace redoubt {
namespace {

TEST(RawString, DoublesItsRoomUpToAMegabyteAndThenAddsOne) {
  RawString text("abc");
  EXPECT_EQ(text.capacity(), 3);
  text.Append(std::string_view("\0d", 2));
  EXPECT_EQ(text.view(), std::string_view("abc\0d", 5));
  EXPECT_EQ(text.capacity(), 10);
  text.Resize(3 << 20);
  EXPECT_EQ(text.capacity(), 4 << 20);
  EXPECT_EQ(text.view().find_first_not_of('\0', 5), std::string_view::npos);
  text.Assign("short");
  EXPECT_EQ(text.view(), "short");
  EXPECT_EQ(text.capacity(), 5);
}

TEST(RawString, OverwritesALargeValueWhateverItsLengthAndAlignment) {
  std::string source(70'000, '\0');
  for (size_t i = 0; i < source.size(); ++i) source[i] = static_cast<char>(i % 251);
  RawString text(source);
  for (size_t offset = 1; offset < 50; ++offset) {
    const std::string_view part = std::string_view(source).substr(offset, 65'520 + offset);
    text.Assign(part);
    ASSERT_TRUE(text.view() == part) << offset;
    ASSERT_EQ(text.capacity(), source.size());
  }
}

}  // namespace
}  // namespace redoubt
