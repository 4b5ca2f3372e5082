// Groups under slow disks, lasting cuts, blocked ports, stalls, copies and reused addresses.
#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

using testing::Contains;
using testing::HasSubstr;

void CutBothWays(Story& story, const Host& a, const Host& b) {
  story.world().Cut(a, b, Plane::kBoth);
  story.world().Cut(b, a, Plane::kBoth);
}

v1::Command TurnSyncOn() {
  v1::Command command = CommandFor();
  command.mutable_set()->mutable_settings()->set_sync(true);
  return command;
}

// Leaves the master of two nodes alone in the in-sync set.
SimNode& LoneMaster(Story& story) {
  SimNode& master = story.AwaitHealthy();
  story.node('b').Kill();
  story.AwaitHealthy();
  return master;
}

TEST(LastingCuts, AVoterRelaysForALeaderThatCannotReachTheSuccessor) {
  Story story({.nodes = 2, .sync = true});
  SimNode& master = story.AwaitHealthy();
  SimSentinel& leader = *story.Leader();
  CutBothWays(story, leader, story.node('b'));
  story.Wait(Seconds(1));
  const WriteId write = story.Store();
  master.Kill();
  EXPECT_LE(ToMillis(story.Outage(story.Follower())), 650);
  EXPECT_TRUE(story.node('b').Has(write));

  master.Start();
  EXPECT_TRUE(
      story.Eventually([&] { return story.node('b').plane()->assignment().counted.size() == 1; }));
  EXPECT_EQ(story.Leader(), &leader);
}

TEST(LastingCuts, ASwitchoverDrainsAMasterThatOnlyAVoterReaches) {
  Story story({});
  SimNode& master = story.AwaitHealthy();
  CutBothWays(story, *story.Leader(), master);
  story.Wait(Seconds(2));
  story.world().weather().data_latency = Millis(100);
  const WriteId write = story.Store();
  EXPECT_EQ(story.Ask(story.Follower(), FailOver()), "");
  ASSERT_TRUE(story.Eventually([&] { return story.promotions() == 2; }));
  EXPECT_TRUE(story.Master()->Has(write));
  EXPECT_THAT(story.Follower().events, testing::Not(Contains(HasSubstr("+odown"))));
}

TEST(LastingCuts, NodesThatOnlyOneSentinelReachesDoNotTakeTurns) {
  Story story({.sync = true});
  story.AwaitHealthy();
  for (const SimNode& node : story.nodes()) {
    CutBothWays(story, *story.Leader(), node);
    CutBothWays(story, story.Follower(), node);
  }
  story.Wait(Seconds(10));
  EXPECT_EQ(story.promotions(), 1U);
  story.Store();
}

TEST(BlockedPorts, AMasterWhoseRespPortIsDeadIsReplacedAndDropsNoLastReplica) {
  Story story({.sync = true});
  SimNode& master = story.AwaitHealthy();
  const WriteId write = story.Store();
  master.data_port_dead = true;
  master.Submit(story.oracle().NewWrite());
  ASSERT_TRUE(story.world().RunUntil(
      [&] { return story.Master() != nullptr && story.Master() != &master; }, Seconds(3)));
  EXPECT_TRUE(story.Master()->Has(write));
  story.Wait(Seconds(5));
  EXPECT_EQ(story.promotions(), 2U);
  EXPECT_THAT(story.View(story.Follower()).problems,
              Contains(HasSubstr("answers on 11379 but not on 6379")));
}

TEST(BlockedPorts, ALeaderOnTheMastersHostDoesNotVouchForItsPort) {
  Story story({.nodes = 2, .sync = true});
  SimNode& master = story.AwaitHealthy();
  for (const Host* host : story.world().hosts()) {
    if (host != story.Leader()) story.world().Cut(*host, master, Plane::kData);
  }
  master.Submit(story.oracle().NewWrite());
  EXPECT_TRUE(story.world().RunUntil([&] { return story.node('b').serving(); }, Seconds(3)));
}

TEST(BlockedPorts, TheLastReplicaOfAHealthyMasterIsDroppedWithinItsLease) {
  Story story({.nodes = 2, .sync = true});
  SimNode& master = story.AwaitHealthy();
  story.world().Cut(master, story.node('b'), Plane::kData);
  EXPECT_LT(ToMillis(story.Outage(story.Follower())), 450);
  EXPECT_EQ(story.Master(), &master);
}

TEST(BlockedPorts, ADeadControlPortIsNamed) {
  Story story({});
  story.AwaitHealthy();
  story.node('b').control_port_dead = true;
  story.Wait(Seconds(4));
  EXPECT_THAT(story.View(story.Follower()).problems,
              Contains(HasSubstr("answers on 6379 but not on 11379")));
}

TEST(Impostors, AnEmptyNodeAtALoneMastersAddressEndsNoEpoch) {
  Story story({.nodes = 2, .sync = true});
  SimNode& master = LoneMaster(story);
  SimNode& impostor = story.AddImpostor(master);
  story.Isolate(master);
  impostor.Start();
  story.Start();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.promotions(), 1U);
  EXPECT_THAT(story.View(story.Follower()).waiting_for, HasSubstr("proof that the old master"));
  const WriteId write = story.Store();

  impostor.Kill();
  master.impostor = nullptr;
  story.world().Heal();
  ASSERT_TRUE(story.Eventually([&] { return story.promotions() == 2; }));
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Impostors, ADisplacedMasterReturnsThoughOnlyVotersReachIt) {
  Story story({.nodes = 2, .sync = true});
  SimNode& master = LoneMaster(story);
  const WriteId write = story.Store();
  SimNode& impostor = story.AddImpostor(master);
  story.Isolate(master);
  impostor.Start();
  story.Start();
  story.Wait(Seconds(5));
  impostor.Kill();
  master.impostor = nullptr;
  story.world().Heal();
  CutBothWays(story, *story.Leader(), master);
  ASSERT_TRUE(story.Eventually([&] { return story.promotions() == 2; }));
  EXPECT_TRUE(story.Master()->Has(write));
}

TEST(Impostors, ALoneMasterThatSaidFarewellMayBeEmptied) {
  Story story({.nodes = 2, .down_after = Seconds(30)});
  SimNode& master = LoneMaster(story);
  master.Terminate();
  ASSERT_TRUE(story.Eventually([&] { return !master.running(); }));
  for (SimNode& node : story.nodes()) node.Wipe();
  story.Start();
  EXPECT_LT(ToMillis(story.Outage(story.Follower())), 2000);
}

TEST(Impostors, ALoneMasterComesBackFromARebootButNotFromACopy) {
  for (const StateOrigin origin : {StateOrigin::kSameFile, StateOrigin::kCopy}) {
    Story story({.nodes = 1, .persistence = Persistence::kAlways});
    SimNode& master = story.AwaitHealthy();
    story.Wait(Millis(100));
    master.Kill();
    master.origin = origin;
    master.Start();
    story.Wait(Seconds(3));
    EXPECT_EQ(master.serving(), origin == StateOrigin::kSameFile);
  }
}

TEST(Impostors, ACloneOfTheMasterWaitsForAReplicasLease) {
  for (const StateOrigin origin : {StateOrigin::kSameFile, StateOrigin::kCopy}) {
    Story story({.sync = true, .down_after = Seconds(5), .persistence = Persistence::kAlways});
    SimNode& master = story.AwaitHealthy();
    story.Wait(Seconds(6));
    SimNode& clone = story.AddImpostor(master);
    clone.Restore(master.Image(), origin);
    story.Separate({&master, &story.node('b'), &story.node('c')});
    clone.Start();
    story.Wait(Seconds(20));
    EXPECT_FALSE(clone.serving());
    EXPECT_EQ(story.Write(master), Outcome::kAcknowledged);
  }
}

TEST(Impostors, AnOldImageLosesToAReplicaThatAnswersLate) {
  Story story({.nodes = 2, .sync = true, .persistence = Persistence::kAlways});
  SimNode& master = story.AwaitHealthy();
  story.Wait(Seconds(1));
  const SimNode::Disk image = master.Image();
  const WriteId write = story.Store();
  master.Kill();
  master.Restore(image, StateOrigin::kSameBoot);
  story.node('b').Freeze(Millis(350));
  master.Start();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Impostors, SentinelsThatAllMovedToCopiesKeepTheirGroupsForARefounding) {
  Story story({.sync = true});
  story.AwaitHealthy();
  const WriteId write = story.Store();
  for (SimSentinel& sentinel : story.sentinels()) {
    sentinel.Kill();
    sentinel.config.monitors.clear();
    sentinel.origin = StateOrigin::kCopy;
  }
  story.Start();
  story.Wait(Seconds(2));
  if (!story.IsHealthy()) {
    EXPECT_EQ(story.Ask(story.sentinel(1), Refound()), "");
  }
  story.AwaitHealthy().Kill();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Impostors, ASentinelsOwnLateMessageIsNoTwin) {
  Story story({});
  story.AwaitHealthy();
  SimSentinel& sentinel = story.Follower();
  auto late = std::make_shared<v1::Envelope>();
  story.on_send = [&](Host& from, const v1::Envelope& envelope) {
    if (&from == &sentinel && envelope.has_hello()) *late = envelope;
  };
  story.Wait(Seconds(1));
  story.on_send = nullptr;
  late->mutable_from()->set_host(sentinel.ip());
  sentinel.Kill();
  sentinel.Start();
  story.Isolate(sentinel);
  story.Wait(Seconds(2));
  sentinel.Deliver(late);
  story.world().Heal();
  story.Wait(Seconds(5));
  EXPECT_FALSE(sentinel.machine().topology().id_clash);
  EXPECT_NE(sentinel.machine().topology().leader, 0U);
}

TEST(SlowDisks, AReplicaIsDroppedAndAMasterReplacedInTime) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    Story story({.seed = seed, .sync = true});
    SimNode& master = story.AwaitHealthy();
    for (SimSentinel& sentinel : story.sentinels()) sentinel.fsync = Seconds(1);
    story.node('c').Kill();
    EXPECT_LT(ToMillis(story.Outage(story.Follower())), 3000) << seed;
    SimSentinel& guide = story.Follower();
    if (seed % 2 == 0) story.Leader()->Kill();
    master.Kill();
    EXPECT_LT(ToMillis(story.Outage(guide)), seed % 2 == 0 ? 7000 : 3000) << seed;
  }
}

TEST(SlowDisks, OneDiskThatHangsDelaysNobody) {
  for (uint64_t seed = 1; seed <= 10; ++seed) {
    Story story({.seed = seed});
    SimNode& master = story.AwaitHealthy();
    story.sentinel(1 + seed % 3).fsync = Seconds(1000);
    story.Leader()->Freeze(Millis(400));
    story.Wait(Seconds(2));
    master.Kill();
    EXPECT_LE(ToMillis(story.Outage(story.Follower())), 650) << seed;
  }
}

TEST(SlowDisks, ANewcomerThatCannotSaveDoesNotStopTheOthers) {
  for (const bool hangs : {false, true}) {
    Story story({});
    SimNode& master = story.AwaitHealthy();
    story.Follower().Kill();
    SimSentinel& newcomer = story.AddSentinel();
    newcomer.disk_full = !hangs;
    if (hangs) newcomer.fsync = Seconds(1000);
    newcomer.Start();
    story.Wait(Seconds(7));
    master.Kill();
    EXPECT_LE(ToMillis(story.Outage(*story.Leader())), 650) << hangs;
  }
}

TEST(SlowDisks, AReplicaThatCannotSaveDoesNotHoldUpARestartedMaster) {
  Story story({.nodes = 2, .sync = true, .persistence = Persistence::kAlways});
  SimNode& master = story.AwaitHealthy();
  story.Store();
  story.Wait(Seconds(1));
  story.node('b').state_disk_hangs = true;
  master.Kill();
  master.Start();
  EXPECT_LT(ToMillis(story.Outage(story.Follower())), 2000);
}

TEST(SlowDisks, SentinelsWithFullDisksAbstainAndComeBack) {
  Story story({});
  SimNode& master = story.AwaitHealthy();
  story.sentinel(1).disk_full = story.sentinel(2).disk_full = true;
  master.Kill();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Master(), nullptr);
  EXPECT_THAT(story.sentinel(3).machine().topology().problems, Contains(HasSubstr("abstains")));
  story.sentinel(2).disk_full = false;
  EXPECT_LT(ToMillis(story.Outage(story.sentinel(3))), 1500);
}

TEST(Stalls, TimeThatSentinelsStoodStillIsNotTheMastersSilence) {
  Story story({.down_after = Seconds(2)});
  SimNode& master = story.AwaitHealthy();
  story.sentinel(1).Freeze(Seconds(3));
  story.sentinel(2).Freeze(Seconds(3));
  story.Wait(Millis(2950));
  master.Freeze(Millis(500));
  story.Wait(Seconds(5));
  EXPECT_EQ(story.promotions(), 1U);
}

TEST(Stalls, AForkCountsAsBusy) {
  Story story({});
  SimNode& master = story.AwaitHealthy();
  master.Fork(Seconds(3));
  story.Wait(Seconds(5));
  EXPECT_EQ(story.promotions(), 1U);
  master.Fork(Seconds(12));
  story.Wait(Seconds(11));
  EXPECT_EQ(story.promotions(), 2U);
}

TEST(Stopping, TheMasterAndTheLeaderTogetherCostNoLease) {
  for (uint64_t seed = 1; seed <= 40; ++seed) {
    Story story({.seed = seed, .down_after = Seconds(10)});
    SimNode& master = story.AwaitHealthy();
    SimSentinel& guide = story.Follower();
    master.Terminate();
    story.Wait(story.world().UpTo(Millis(15)));
    story.Leader()->Terminate();
    ASSERT_TRUE(story.world().RunUntil([&] { return story.promotions() == 2; }, Millis(140)))
        << seed;
    EXPECT_LT(ToMillis(story.Outage(guide)), 100) << seed;
  }
}

TEST(Stopping, ACommandGoesOnToTheNextLeaderAndTakesEffectOnce) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    Story story({.seed = seed});
    story.AwaitHealthy();
    SimSentinel& asked = story.Follower();
    SimSentinel& leader = *story.Leader();
    story.world().After(story.world().UpTo(Millis(6)), [&] { leader.Kill(); });
    v1::Command remove = CommandFor();
    remove.mutable_remove();
    EXPECT_EQ(story.Ask(asked, remove), "") << seed;
    EXPECT_TRUE(story.Eventually([&] { return !asked.machine().group(kGroup); })) << seed;
  }
}

TEST(Durability, SyncIsConfirmedOnlyByAMasterThatWorksByIt) {
  Story story({.down_after = Seconds(10)});
  SimNode& master = story.AwaitHealthy();
  story.Isolate(master);
  EXPECT_THAT(story.Ask(story.Follower(), TurnSyncOn()), HasSubstr("TRYAGAIN"));
  story.world().Heal();
  EXPECT_EQ(story.Ask(story.Follower(), TurnSyncOn()), "");
  EXPECT_TRUE(master.plane()->assignment().sync);
}

TEST(Durability, ALargeValueOnSlowLinksDropsNoReplica) {
  Story story({.sync = true});
  SimNode& master = story.AwaitHealthy();
  story.world().weather().large_value = Seconds(2);
  WriteId write = 0;
  for (int i = 0; i < 10; ++i) write = story.Store();
  master.Kill();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Adoption, AMasterThatTakesWritesStaysMaster) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    Story story({.seed = seed, .configs = Configs::kStock});
    for (SimSentinel& sentinel : story.sentinels()) sentinel.Kill();
    for (int i = 0; i < 1000; ++i, story.Wait(Millis(1))) {
      story.node('a').Submit(story.oracle().NewWrite());
      if (i == 100) story.Start();
    }
    EXPECT_EQ(&story.AwaitHealthy(), &story.node('a')) << seed;
  }
}

TEST(Adoption, AMasterOnAnOldSnapshotYieldsToAReplicaWithMore) {
  Story story({.persistence = Persistence::kSnapshots}, [](Story& s) {
    for (SimNode& node : s.nodes()) {
      const History history = node.name() == "a" ? History{1000} : History{1000, 1001};
      node.Restore({.data = {.replication_id = "shared", .history = history}}, StateOrigin::kCopy);
    }
  });
  EXPECT_TRUE(story.AwaitHealthy().Has(1001));
}

}  // namespace
}  // namespace redoubt::sim
