#include "replication/psync/reply_barrier.h"

#include <gtest/gtest.h>

#include <vector>

namespace redoubt {
namespace {

using Positions = std::vector<uint64_t>;

Positions Released(ReplyBarrier& barrier, ReplOffset acknowledged,
                   MonoTime ran_before = MonoTime::max()) {
  Positions positions;
  barrier.Release(acknowledged, ran_before,
                  [&](const ReplyBarrier::Mark& mark) { positions.push_back(mark.position); });
  return positions;
}

TEST(ReplyBarrier, ReleasesInOrderAndNothingEarly) {
  ReplyBarrier barrier;
  barrier.Hold({.client = 1, .position = 5, .offset = 100});
  barrier.Hold({.client = 2, .position = 7, .offset = 100});
  barrier.Hold({.client = 1, .position = 9, .offset = 130});

  EXPECT_EQ(Released(barrier, 99), Positions{});
  EXPECT_EQ(Released(barrier, 100), (Positions{5, 7}));
  EXPECT_EQ(Released(barrier, 129), Positions{});
  EXPECT_FALSE(barrier.empty());
  EXPECT_EQ(Released(barrier, 500), Positions{9});
  EXPECT_TRUE(barrier.empty());
}

TEST(ReplyBarrier, HoldsWhatRanAfterTheLeaseEnded) {
  ReplyBarrier barrier;
  barrier.Hold({.client = 1, .position = 5, .ran_at = MonoTime(Millis(10))});
  barrier.Hold({.client = 1, .position = 9, .ran_at = MonoTime(Millis(20))});
  EXPECT_EQ(Released(barrier, 0, MonoTime(Millis(20))), Positions{5});
  EXPECT_EQ(Released(barrier, 0, MonoTime(Millis(21))), Positions{9});
}

TEST(ReplyBarrier, WhatWasAbandonedIsNeverReleased) {
  ReplyBarrier barrier;
  barrier.Hold({.client = 3, .position = 5, .offset = 100});
  uint64_t abandoned = 0;
  barrier.Abandon([&](const ReplyBarrier::Mark& mark) { abandoned = mark.client; });
  EXPECT_EQ(abandoned, 3U);
  EXPECT_EQ(Released(barrier, 100), Positions{});
}

}  // namespace
}  // namespace redoubt
