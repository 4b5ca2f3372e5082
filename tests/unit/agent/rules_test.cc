#include <gtest/gtest.h>

#include <type_traits>

#include "replication/agent/catch_up_rule.h"
#include "replication/agent/link_rules.h"
#include "replication/agent/release_rule.h"
#include "replication/agent/slot_pause.h"

namespace redoubt::agent {
namespace {

static_assert(!std::is_convertible_v<uint64_t, Epoch> && !std::is_convertible_v<Epoch, uint64_t>);
static_assert(!std::is_constructible_v<NodeId, Incarnation>);

constexpr ProcessId kMaster{NodeId(1), Incarnation(10)};
constexpr ProcessId kFirst{NodeId(2), Incarnation(20)};
constexpr ProcessId kFirstRestarted{NodeId(2), Incarnation(21)};
constexpr ProcessId kSecond{NodeId(3), Incarnation(30)};
constexpr Lease kLease{.until = MonoTime(Millis(45)),
                       .in_touch_until = MonoTime(Seconds(1)),
                       .renew_at = MonoTime(Millis(16)),
                       .hold_limit = Millis(100)};

Assignment Master(bool sync = true) {
  return {.duty = Assignment::Duty::kMaster,
          .ensemble = 7,
          .group = "g",
          .epoch = Epoch(4),
          .self = kMaster,
          .sync = sync,
          .counted = {{kFirst, true}, {kSecond, false}}};
}

ReleaseRule::Decision DecideAt(ReleaseRule& rule, Duration time, const Assignment& assignment,
                               const std::vector<LinkAck>& links = {}) {
  return rule.Decide(MonoTime(time), kLease, assignment, links, [](LinkAck ack) { return ack; });
}

TEST(ReleaseRule, SyncWaitsForTheSlowestCountedIncarnation) {
  ReleaseRule rule(0);
  const auto up_to = [&](const std::vector<LinkAck>& links) {
    return DecideAt(rule, {}, Master(), links).release_up_to;
  };
  EXPECT_EQ(up_to({{kFirst, 9}, {kSecond, 5}, {ProcessId{}, 1}}), 5U);
  EXPECT_EQ(up_to({{kFirst, 9}, {kSecond, std::nullopt}}), std::nullopt);
  EXPECT_EQ(up_to({{kFirstRestarted, 9}, {kSecond, 5}}), std::nullopt);
}

TEST(ReleaseRule, InheritedDataIsPending) {
  const ReleaseRule rule(50);
  EXPECT_EQ(rule.RequiredOffset(0), 50U);
  EXPECT_EQ(rule.RequiredOffset(60), 60U);
}

TEST(ReleaseRule, ALeaseThatHasRunOutStillCoversWhatRanWithinIt) {
  ReleaseRule rule(0);
  const ReleaseRule::Decision decision = DecideAt(rule, Millis(500), Master(false));
  EXPECT_TRUE(decision.Releases(7, MonoTime(Millis(44))));
  EXPECT_FALSE(decision.Releases(7, MonoTime(Millis(45))));
  EXPECT_FALSE(decision.close_waiting_clients);
}

TEST(ReleaseRule, AsksOnceForEachRenewalThatAReplyNeeds) {
  ReleaseRule rule(0);
  EXPECT_FALSE(rule.TakeRenewal(MonoTime(Millis(15)), kLease));
  EXPECT_TRUE(rule.TakeRenewal(MonoTime(Millis(16)), kLease));
  EXPECT_FALSE(rule.TakeRenewal(MonoTime(Millis(40)), kLease));
  EXPECT_TRUE(rule.TakeRenewal(MonoTime(Millis(40)), {.renew_at = MonoTime(Millis(33))}));
}

TEST(ReleaseRule, OutOfTouchNothingLeavesAndClientsAreClosedInTime) {
  ReleaseRule rule(0);
  const Assignment async = Master(false);
  EXPECT_EQ(DecideAt(rule, Millis(999), async).release_up_to, kWholeStream);
  EXPECT_EQ(DecideAt(rule, Millis(1000), async).release_up_to, std::nullopt);
  EXPECT_FALSE(DecideAt(rule, Millis(1099), async).close_waiting_clients);
  EXPECT_TRUE(DecideAt(rule, Millis(1100), async).close_waiting_clients);
  EXPECT_FALSE(DecideAt(rule, Millis(1101), async).close_waiting_clients);
}

TEST(LinkRules, AClaimMustNameThisProcessAndEpoch) {
  EXPECT_TRUE(CheckClaim(Master(), {7, Epoch(4), kFirst, kMaster, "g"}).ok());
  EXPECT_FALSE(CheckClaim(Master(), {8, Epoch(4), kFirst, kMaster, "g"}).ok());
  EXPECT_FALSE(CheckClaim(Master(), {7, Epoch(3), kFirst, kMaster, "g"}).ok());
  EXPECT_FALSE(CheckClaim(Master(), {7, Epoch(4), kFirst, {kMaster.id, Incarnation(9)}, "g"}).ok());
}

TEST(LinkRules, AFullSyncWaitsUntilTheReplicaIsDropped) {
  FullSyncRule rule;
  Assignment master = Master();
  EXPECT_FALSE(rule.Admit(master, kSecond.id).ok());
  EXPECT_EQ(rule.refused(), std::vector{kSecond.id});
  master.counted.pop_back();
  rule.OnAssignment(master);
  EXPECT_TRUE(rule.refused().empty());
  EXPECT_TRUE(rule.Admit(master, kSecond.id).ok());
}

TEST(CatchUpRule, TheEpochAndReadsComeAtTheStartOfTheEpoch) {
  CatchUpRule rule;
  rule.Follow(Epoch(4), true);
  rule.OnLinkUp(100);
  EXPECT_EQ(rule.OnApplied(99), std::nullopt);
  EXPECT_FALSE(rule.MayServeReads());
  EXPECT_EQ(rule.OnApplied(100), Epoch(4));
  EXPECT_TRUE(rule.MayServeReads());
  rule.Reset();
  EXPECT_FALSE(rule.MayServeReads());
}

TEST(CatchUpRule, AnotherCandidateGivesNeitherEpochNorReads) {
  const Assignment assignment{
      .duty = Assignment::Duty::kReplica, .epoch = Epoch(4), .catching_up = true};
  CatchUpRule rule;
  rule.Follow(EpochOfSource(assignment), true);
  rule.OnLinkUp(100);
  EXPECT_EQ(rule.OnApplied(100), std::nullopt);
  EXPECT_FALSE(rule.MayServeReads());
}

TEST(SlotPause, OnlyTheEndOfTheMoveEndsIt) {
  SlotPause pause;
  const MoveOrder order{.id = 5};
  pause.Begin(order);
  pause.OnTimeout();
  pause.OnOrder(order);
  EXPECT_EQ(pause.state(), SlotPause::State::kOverdue);
  pause.OnOrder(MoveOrder{.id = 6});
  EXPECT_EQ(pause.state(), SlotPause::State::kNone);
}

}  // namespace
}  // namespace redoubt::agent
