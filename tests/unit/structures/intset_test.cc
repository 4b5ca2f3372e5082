#include "node/structures/intset.h"

#include <gtest/gtest.h>

#include <set>

#include "tests/unit/structures/sample_elements.h"

namespace redoubt {
namespace {

using namespace std::string_view_literals;

TEST(Intset, BehavesAsASortedSetWhileItWidens) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    Intset set;
    std::set<int64_t> model;
    for (int step = 0; step < 300; ++step) {
      const int64_t member = SampleInteger(random) >> (60 - step / 5);
      ASSERT_EQ(set.Contains(member), model.contains(member));
      if (random.Below(3) == 0) {
        ASSERT_EQ(set.Remove(member), model.erase(member) == 1);
      } else {
        ASSERT_EQ(set.Add(member), model.insert(member).second);
      }
      const Result<Intset> reloaded = Intset::FromBytes(set.bytes());
      ASSERT_TRUE(reloaded.ok());
      ASSERT_EQ(reloaded->size(), model.size());
      size_t rank = 0;
      for (const int64_t expected : model) ASSERT_EQ((*reloaded)[rank++], expected);
    }
  }
}

TEST(Intset, WritesTheBytesThatRedisWrites) {
  Intset set;
  set.Add(5);
  set.Add(-1);
  EXPECT_EQ(set.bytes(), "\2\0\0\0\2\0\0\0\xff\xff\5\0"sv);
  set.Add(32768);
  EXPECT_EQ(set.bytes(), "\4\0\0\0\3\0\0\0\xff\xff\xff\xff\5\0\0\0\0\x80\0\0"sv);
}

TEST(Intset, RefusesDamagedBytes) {
  for (const std::string_view bytes : {
           ""sv, "\2\0\0\0\0"sv,
           "\3\0\0\0\1\0\0\0\1\0\0"sv,    // No such width.
           "\2\0\0\0\2\0\0\0\1\0"sv,      // A member short.
           "\x08\0\0\0\0\0\0\x20"sv,      // Count times width wraps around in 32 bits.
           "\2\0\0\0\2\0\0\0\2\0\1\0"sv,  // Descending.
           "\2\0\0\0\2\0\0\0\1\0\1\0"sv,  // Twice the same.
       }) {
    EXPECT_FALSE(Intset::FromBytes(bytes).ok()) << testing::PrintToString(bytes);
  }
}

}  // namespace
}  // namespace redoubt
