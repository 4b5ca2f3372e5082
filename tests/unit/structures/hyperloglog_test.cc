#include "node/structures/hyperloglog.h"

#include <gtest/gtest.h>

#include "tests/unit/structures/sample_elements.h"

namespace redoubt::hyperloglog {
namespace {

using namespace std::string_view_literals;

constexpr size_t kSparseMaxBytes = 3000;

Registers RegistersOf(const RawString& counter) {
  Registers registers{};
  EXPECT_TRUE(MergeInto(registers, counter.view()));
  return registers;
}

void AddNumbers(RawString& counter, int from, int to) {
  for (int i = from; i < to; ++i) Add(counter, std::to_string(i), kSparseMaxBytes);
}

// The expected values are what a Redis server gave for the same elements.
TEST(HyperLogLog, HasTheBytesAndEstimatesOfRedis) {
  RawString few(Empty());
  for (const char* text : {"a", "redoubt", "a longer element of text"}) {
    EXPECT_EQ(Add(few, text, kSparseMaxBytes), true);
  }
  EXPECT_EQ(few.view(), "HYLL\1\0\0\0\0\0\0\0\0\0\0\x80\x42\xad\x84g\xf6\x80\x46\xff\x84NW"sv);
  EXPECT_EQ(DescribeRuns(few.view()), "Z:686 v:2,1 Z:10231 v:1,1 Z:1792 v:2,1 Z:3672");

  RawString many(Empty());
  AddNumbers(many, 0, 1000);
  EXPECT_EQ(many.size(), 1923u);
  EXPECT_EQ(Estimate(RegistersOf(many)), 1001);
  AddNumbers(many, 1000, 100000);
  EXPECT_TRUE(IsDense(many.view()));
  EXPECT_EQ(Estimate(RegistersOf(many)), 99565);
}

TEST(HyperLogLog, BothEncodingsBehaveAsAnArrayOfMaxima) {
  for (uint64_t seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    RawString counter(Empty());
    const size_t limit = 100 << random.Below(8);
    Registers model{};
    for (int step = 0; step < 30; ++step) {
      // Close together and few in value, so that runs split and join.
      Registers raised{};
      for (int i = 0; i < 50; ++i) {
        const size_t index = (kRegisters - 200 + random.Below(400)) % kRegisters;
        raised[index] = 1 + random.Below(random.Below(2000) == 0 ? 51 : 3);
      }
      for (size_t i = 0; i < kRegisters; ++i) model[i] = std::max(model[i], raised[i]);
      ASSERT_TRUE(MergeFrom(counter, raised, limit));
      ASSERT_TRUE(HasValidHeader(counter.view()));
      ASSERT_TRUE(IsDense(counter.view()) || counter.size() <= limit);
      ASSERT_EQ(RegistersOf(counter), model);
    }
  }
}

TEST(HyperLogLog, OnlyAChangeMakesTheCachedCountStale) {
  RawString counter(Empty());
  AddNumbers(counter, 0, 1);
  CacheCount(counter, 1);
  AddNumbers(counter, 0, 1);
  EXPECT_EQ(CachedCount(counter.view()), 1);
  AddNumbers(counter, 1, 2);
  EXPECT_EQ(CachedCount(counter.view()), std::nullopt);
}

TEST(HyperLogLog, DamagedRunsAreRefusedByEveryReaderAlike) {
  RawString sound(Empty());
  AddNumbers(sound, 0, 100);
  Random random(1);
  int refused = 0;
  for (int round = 0; round < 1000; ++round) {
    RawString counter(Damage(std::string(sound.view()), random));
    if (!HasValidHeader(counter.view())) continue;
    AddNumbers(counter, 100, 110);
    Registers registers{};
    const bool readable = MergeInto(registers, counter.view());
    ASSERT_EQ(MakeDense(counter), readable);
    refused += !readable;
  }
  EXPECT_GT(refused, 500);
}

}  // namespace
}  // namespace redoubt::hyperloglog
