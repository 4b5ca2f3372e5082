// The features that members report, and the quick failover that depends on them.
#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

TEST(Features, AMemberThatIsDownCountsWithWhatItLastReported) {
  Story story({}, [](Story& each) { each.node('c').config.agent.features = {}; });
  SimNode& master = story.AwaitHealthy();
  const auto features = [&] { return master.plane()->assignment().features; };
  EXPECT_EQ(features(), FeatureSet());

  story.node('c').Kill();
  story.Wait(Seconds(5));
  EXPECT_EQ(features(), FeatureSet());

  story.node('c').config.agent.features = kOwnFeatures;
  story.node('c').Start();
  EXPECT_TRUE(story.Eventually([&] { return features() == kOwnFeatures; }));
}

TEST(Features, AStockReplicaHoldsBackAllButFieldExpiry) {
  Story story({}, [](Story& each) { each.node('c').config.stock = true; });
  SimNode& master = story.AwaitHealthy();
  story.Wait(Seconds(1));
  EXPECT_EQ(master.plane()->assignment().features, FeatureSet::Of({Feature::kHashFieldExpiry}));
}

TEST(Zones, ReachEverySentinel) {
  Story story({});
  story.AwaitHealthy().config.zone = "north";
  EXPECT_TRUE(
      story.Eventually([&] { return story.View(story.Follower()).master.zone == "north"; }));
}

// With the `down-after` of a stock sentinel.conf, so that silence explains no quick result.
constexpr ClusterOptions kPatientSync{.sync = true, .down_after = Seconds(30)};
constexpr ClusterOptions kPatientAsync{.sync = false, .down_after = Seconds(30)};

// Returns the master, once the sentinels have all met and it has just used its lease.
SimNode& Settled(Story& story) {
  SimNode& master = story.AwaitHealthy();
  story.Wait(Seconds(1));
  story.Store();
  return master;
}

size_t InSyncReplicas(const SimNode& master) {
  return std::ranges::count(master.plane()->assignment().counted, true,
                            &Assignment::Counted::in_sync);
}

Duration TimeToRun(Story& story, SimNode& master, WriteId write) {
  const Duration began_at = story.world().now();
  EXPECT_EQ(story.Run(master, write), Outcome::kAcknowledged);
  return story.world().now() - began_at;
}

TEST(QuickFailover, AWitnessNeedsNeitherClosedSocketsNorTheLease) {
  for (const ClusterOptions& options : {kPatientSync, kPatientAsync}) {
    Story story(options);
    SimNode& master = Settled(story);
    story.Follower().ShareHostWith(master);
    story.world().weather().exit = Seconds(1);
    master.control_port_dead = true;
    master.Kill();
    EXPECT_LE(story.Outage(story.Follower()), Millis(25));
  }
}

TEST(QuickFailover, WithoutAWitnessSyncWaitsForOneShortLease) {
  Story story(kPatientSync);
  Settled(story).Kill();
  EXPECT_LE(story.Outage(story.Follower()), Millis(60));
}

TEST(QuickFailover, WithoutAWitnessAsyncWaitsUntilTheNodeRestarts) {
  Story story(kPatientAsync);
  SimNode& old = Settled(story);
  old.Kill();
  story.Wait(Seconds(3));
  EXPECT_EQ(story.Master(), nullptr);
  old.Start();
  EXPECT_LE(story.Outage(story.Follower()), Millis(300));
}

TEST(QuickFailover, AsyncMayHaveAShortLeaseToo) {
  Story story({.down_after = Seconds(30), .lease = Millis(200)});
  Settled(story).Kill();
  EXPECT_LE(story.Outage(story.Follower()), Millis(210));
}

TEST(QuickFailover, ACrashedLeaderIsReplacedBeforeAnyElectionTimeout) {
  for (uint64_t seed = 1; seed <= 5; ++seed) {
    Story story({.seed = seed, .sync = true, .down_after = Seconds(30)});
    SimNode& master = Settled(story);
    SimSentinel& guide = story.Follower();
    story.Leader()->Kill();
    master.Kill();
    EXPECT_LE(story.Outage(guide), Millis(100));
  }
}

TEST(QuickFailover, ASilentHostStillTakesDownAfter) {
  Story story({.sync = true, .down_after = Seconds(3)});
  SimNode& master = Settled(story);
  story.Follower().ShareHostWith(master);
  master.PowerOff();
  EXPECT_THAT(story.Outage(story.Follower()),
              testing::AllOf(testing::Ge(Millis(2700)), testing::Le(Millis(3150))));
}

TEST(QuickFailover, WaitsForAllMembersAndMostSentinels) {
  const auto lease_with = [](int old_nodes, int old_sentinels) {
    Story story(kPatientSync, [&](Story& each) {
      for (int i = 0; i < old_nodes; ++i) each.nodes()[i].config.agent.features = {};
      for (int i = 0; i < old_sentinels; ++i) each.sentinels()[i].config.features = {};
    });
    Settled(story);
    return story.View(story.Follower()).lease;
  };
  EXPECT_EQ(lease_with(0, 0), Millis(50));
  EXPECT_EQ(lease_with(1, 0), Seconds(30));
  EXPECT_EQ(lease_with(0, 2), Seconds(30));
}

TEST(QuickFailover, AMistakenHintCostsAsyncNoLease) {
  Story story(kPatientAsync);
  SimNode& old = Settled(story);
  old.rejects = true;
  for (const SimSentinel& sentinel : story.sentinels())
    story.world().Cut(sentinel, old, Plane::kControl);
  ASSERT_TRUE(story.Eventually([&] { return !old.serving(); }));
  EXPECT_LE(story.Outage(story.Follower()), Seconds(2));
}

TEST(QuickFailover, TheDeathOfAWaitingWinnerDoesNotEndTheFirstMastersLease) {
  Story story(kPatientAsync);
  SimNode& first = Settled(story);
  SimNode& winner = story.node('b');
  winner.config.priority = 1;
  story.Follower().ShareHostWith(winner);
  first.rejects = true;
  story.Isolate(first);
  story.Wait(Seconds(2));
  winner.Kill();
  story.Wait(Seconds(2));
  EXPECT_EQ(story.node('c').plane()->assignment().epoch,
            Next(Next(first.plane()->assignment().epoch)));
  EXPECT_FALSE(story.node('c').serving());
  EXPECT_EQ(story.Write(first), Outcome::kAcknowledged);
  EXPECT_TRUE(story.Eventually([&] { return story.node('c').serving(); }));
}

TEST(QuickFailover, AHintAloneNeverLeadsToAnUncleanFailover) {
  Story story({.nodes = 2, .down_after = Seconds(30), .persistence = Persistence::kAlways},
              [](Story& each) {
                for (SimSentinel& sentinel : each.sentinels())
                  sentinel.config.monitors[0].settings.set_unclean_failover(true);
              });
  SimNode& master = Settled(story);
  story.node('b').Kill();
  story.Wait(Seconds(1));
  const WriteId write = story.Store();
  master.Kill();
  story.node('b').Start();
  story.Wait(Seconds(10));
  master.Start();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(ShortLease, ASettingThatASentinelConfirmsBeforeItHasJoinedTakesEffect) {
  Story story({});
  SimNode& master = Settled(story);
  SimSentinel& moved = story.Follower();
  moved.Kill();
  moved.origin = StateOrigin::kCopy;
  moved.Start();
  v1::Command command = CommandFor();
  command.mutable_set()->mutable_settings()->set_sync(true);
  ASSERT_EQ(story.Ask(moved, command), "");
  EXPECT_TRUE(master.plane()->assignment().sync);
}

TEST(ShortLease, IsRenewedOnlyAsOftenAsClientsNeedIt) {
  Story story(kPatientSync);
  SimNode& master = Settled(story);
  int requests = 0;
  story.on_send = [&](Host&, const v1::Envelope& envelope) {
    requests += envelope.has_lease_request() ? 1 : 0;
  };
  story.Wait(Seconds(10));
  EXPECT_LE(requests, 2 * 41);  // Four times a second to each replica, as with a long lease.

  story.Wait(Millis(100));
  EXPECT_LE(TimeToRun(story, master, 0), Millis(2));
  for (int i = 0; i < 200; ++i, story.Wait(Millis(2))) {
    const std::shared_ptr<Command> read = master.Submit(0);
    story.Wait(Micros(1));
    ASSERT_EQ(read->outcome, Outcome::kAcknowledged);
  }
}

TEST(ShortLease, ANetworkSlowerThanTheLeaseClosesNoClient) {
  Story story({.sync = true, .down_after = Seconds(2)});
  SimNode& master = Settled(story);
  story.world().weather().latency = story.world().weather().data_latency = Millis(100);
  for (int i = 0; i < 50; ++i) {
    EXPECT_LE(TimeToRun(story, master, i % 2 == 0 ? 0 : story.oracle().NewWrite()), Millis(450));
  }
  EXPECT_EQ(story.promotions(), 1U);
}

TEST(Laggards, AFrozenReplicaHoldsUpNeitherWritesNorReads) {
  for (const bool writes : {true, false}) {
    Story story(kPatientSync);
    SimNode& master = Settled(story);
    story.node('c').Freeze(Seconds(2));
    if (!writes) story.Wait(Millis(60));
    EXPECT_LE(TimeToRun(story, master, writes ? story.oracle().NewWrite() : 0), Millis(50));
    story.Wait(Millis(1));
    EXPECT_EQ(InSyncReplicas(master), 1U);
    EXPECT_TRUE(story.Eventually([&] { return InSyncReplicas(master) == 2; }));
  }
}

TEST(Laggards, OneThatKeepsLaggingStaysOutForLonger) {
  Story story(kPatientSync);
  SimNode& master = Settled(story);
  std::vector<Duration> absences;
  for (int i = 0; i < 3; ++i) {
    story.node('c').Freeze(Millis(100));
    story.Store();
    const Duration dropped_at = story.world().now();
    ASSERT_TRUE(story.Eventually([&] { return InSyncReplicas(master) == 2; }));
    absences.push_back(story.world().now() - dropped_at);
  }
  EXPECT_GE(absences[0], Millis(490));
  EXPECT_GE(absences[2], Millis(1990));
}

TEST(Laggards, OneThatTheGroupNeedsIsWaitedFor) {
  const std::function<void(Story&)> reasons[] = {
      [](Story& story) { story.node('a').config.min_replicas = 2; },
      [](Story& story) { story.node('b').config.priority = 0; },
      [](Story& story) {
        story.node('a').config.zone = story.node('b').config.zone = "north";
        story.node('c').config.zone = "south";
      },
      [](Story& story) { story.node('b').Kill(); }};
  for (const auto& reason : reasons) {
    Story story(kPatientSync);
    SimNode& master = Settled(story);
    reason(story);
    story.Wait(Seconds(1));
    story.node('c').Freeze(Seconds(1));
    EXPECT_GE(TimeToRun(story, master, story.oracle().NewWrite()), Millis(990));
  }
}

}  // namespace
}  // namespace redoubt::sim
