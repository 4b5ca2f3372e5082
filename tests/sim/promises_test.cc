// The promises that are about time and availability. P1, P2 and P5 are checked under every story.
#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

using testing::HasSubstr;

constexpr int64_t kOutageMillis = 500 + 150;

// The parameter is the seed, and picks the durability and the kind of config too.
class Promise : public testing::TestWithParam<int> {
 protected:
  static ClusterOptions Options() {
    return {.seed = static_cast<uint64_t>(GetParam()),
            .sync = GetParam() % 2 == 0,
            .configs = GetParam() % 4 < 2 ? Configs::kRedoubt : Configs::kStock};
  }

  // Lets the fault fall anywhere between two heartbeats.
  static SimNode& Settle(Story& story) {
    SimNode& master = story.AwaitHealthy();
    story.Wait(Millis(600) + story.world().UpTo(Millis(200)));
    return master;
  }
};

INSTANTIATE_TEST_SUITE_P(Seeds, Promise, testing::Range(0, 8));

TEST_P(Promise, WritesResumeSoonAfterACrashAndTheOldMasterReturnsAsAReplica) {
  Story story(Options());
  SimNode& old_master = Settle(story);
  const WriteId write = story.Store();
  story.Wait(Millis(1));
  const int full_syncs = story.FullSyncs();

  old_master.Kill();
  EXPECT_LE(ToMillis(story.Outage(story.Follower())), kOutageMillis);
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
  EXPECT_EQ(story.FullSyncs(), full_syncs);

  old_master.Start();
  EXPECT_NE(&story.AwaitHealthy(), &old_master);
  EXPECT_TRUE(old_master.Has(write));
}

TEST_P(Promise, EventsComeInTheOrderThatClientsExpect) {
  Story story(Options());
  Settle(story).Kill();
  for (SimSentinel& sentinel : story.sentinels()) sentinel.events.clear();
  story.Outage(story.Follower());
  story.AwaitHealthy();

  for (SimSentinel& sentinel : story.sentinels()) {
    auto event = sentinel.events.begin();
    for (const char* expected : {"+sdown master mymaster a 6379", "+odown master mymaster a 6379",
                                 "+switch-master mymaster a 6379 ", "+slave slave a:6379"}) {
      event = std::find_if(event, sentinel.events.end(),
                           [&](const std::string& each) { return each.starts_with(expected); });
      ASSERT_TRUE(event != sentinel.events.end()) << sentinel.name() << " lacks " << expected;
    }
  }
}

TEST_P(Promise, AFrozenMasterIsReplacedAndAnswersNothingWhenItWakes) {
  Story story(Options());
  SimNode& old_master = Settle(story);
  old_master.Freeze(Seconds(5));
  EXPECT_LE(ToMillis(story.Outage(story.Follower())), kOutageMillis);
  EXPECT_NE(story.Write(old_master), Outcome::kAcknowledged);
  EXPECT_NE(&story.AwaitHealthy(), &old_master);
}

TEST_P(Promise, AnIsolatedMasterStopsBeforeItsSuccessorStarts) {
  Story story(Options());
  SimNode& old_master = Settle(story);
  story.Isolate(old_master);
  EXPECT_LE(ToMillis(story.Outage(story.Follower())), kOutageMillis);
  EXPECT_EQ(story.Write(old_master), Outcome::kDisconnected);
  EXPECT_EQ(story.Run(old_master, 0), Outcome::kDisconnected);
  story.world().Heal();
  EXPECT_NE(&story.AwaitHealthy(), &old_master);
}

TEST_P(Promise, LosingTheLeadingSentinelTooCostsLittleMore) {
  Story story(Options());
  SimNode& old_master = Settle(story);
  SimSentinel& survivor = story.Follower();
  story.Leader()->Kill();
  old_master.Kill();
  EXPECT_LE(ToMillis(story.Outage(survivor)), 1500);
}

TEST_P(Promise, AMasterThatStillReachesItsReplicasIsOutwaited) {
  Story story(Options());
  SimNode& old_master = Settle(story);
  for (const SimSentinel& sentinel : story.sentinels()) {
    story.world().Cut(sentinel, old_master, Plane::kBoth);
    story.world().Cut(old_master, sentinel, Plane::kBoth);
  }
  EXPECT_LE(ToMillis(story.Outage(story.Follower())), 1500);
  EXPECT_NE(story.Write(old_master), Outcome::kAcknowledged);
}

TEST_P(Promise, ADeafMasterCannotDropItsSuccessors) {
  for (const bool with_leader : {false, true}) {
    Story story(Options());
    SimNode& old_master = Settle(story);
    SimSentinel& guide = story.Follower();
    std::vector<const Host*> deaf{&old_master};
    if (with_leader) deaf.push_back(story.Leader());
    for (const Host* from : story.world().hosts()) {
      if (std::ranges::count(deaf, from) != 0) continue;
      for (const Host* to : deaf) story.world().Cut(*from, *to, Plane::kBoth);
    }
    ASSERT_TRUE(story.world().RunUntil(
        [&] { return story.Master() != nullptr && story.Master() != &old_master; }, Millis(1500)))
        << story.View(guide).waiting_for << (with_leader ? ", with the leader deaf too" : "");
  }
}

TEST_P(Promise, ASwitchoverLosesNothingAndPausesBriefly) {
  Story story(Options());
  Settle(story);
  const int full_syncs = story.FullSyncs();
  for (int round = 0; round < 5; ++round) {
    SimNode& old_master = story.AwaitHealthy();
    SimSentinel& guide = story.Follower();
    guide.Ask(FailOver());
    Duration longest{};
    WriteId last = 0;
    for (int i = 0; i < 100 && story.Master() == &old_master; ++i) {
      const Duration before = story.world().now();
      const WriteId write = story.oracle().NewWrite();
      if (story.Run(old_master, write) == Outcome::kAcknowledged) {
        last = write;
      } else {
        story.Outage(guide);
      }
      longest = std::max(longest, story.world().now() - before);
    }
    SimNode& new_master = story.AwaitHealthy();
    EXPECT_NE(&new_master, &old_master);
    EXPECT_TRUE(new_master.Has(last));
    EXPECT_LT(ToMillis(longest), 50);
  }
  EXPECT_EQ(story.FullSyncs(), full_syncs);
}

TEST_P(Promise, AMasterThatRestartsEmptyIsReplacedAtOnce) {
  Story story(Options());
  SimNode& old_master = Settle(story);
  const WriteId write = story.Store();
  story.Wait(Millis(1));
  const Duration began_at = story.world().now();
  old_master.Wipe();
  old_master.Start();
  ASSERT_TRUE(story.Eventually([&] { return story.Master() != nullptr; }));
  EXPECT_LE(ToMillis(story.world().now() - began_at), kOutageMillis);
  EXPECT_NE(&story.AwaitHealthy(), &old_master);
  EXPECT_TRUE(old_master.Has(write));
  EXPECT_EQ(story.View(story.sentinel(1)).replicas.size(), 2U);
}

TEST_P(Promise, AGroupServesWithoutAnySentinel) {
  Story story(Options());
  SimNode& master = Settle(story);
  for (SimSentinel& sentinel : story.sentinels()) sentinel.Kill();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Write(master), Outcome::kAcknowledged);

  // The price: with an in-sync replica gone too, it stops, until the two meet again.
  story.Isolate(story.node('b'));
  story.Wait(Seconds(1));
  EXPECT_EQ(story.Write(master), Outcome::kDisconnected);
  story.world().Heal();
  master.plane()->BreakLinks();
  story.Wait(Millis(200));
  EXPECT_EQ(story.Write(master), Outcome::kAcknowledged);
}

TEST_P(Promise, ABusyMasterIsDeposedOnlyAfterTheBusyTimeout) {
  Story story(Options());
  SimNode& master = Settle(story);
  const uint64_t version = story.View(story.sentinel(1)).version;
  master.plane()->BeBusy(Seconds(9));
  EXPECT_EQ(story.Write(master), Outcome::kAcknowledged);
  EXPECT_EQ(story.View(story.sentinel(1)).version, version) << "nobody was dropped either";

  master.plane()->BeBusy(Seconds(12));
  EXPECT_NE(story.Write(master), Outcome::kAcknowledged);
  EXPECT_NE(&story.AwaitHealthy(), &master);
}

TEST_P(Promise, ADeadReplicaIsDroppedBeforeItsLeaseRunsOut) {
  Story story(Options());
  SimNode& master = Settle(story);
  story.node('c').Freeze(Seconds(3));
  for (int i = 0; i < 20; ++i, story.Wait(Millis(50))) {
    ASSERT_EQ(story.Write(master), Outcome::kAcknowledged);
  }
  EXPECT_EQ(master.plane()->assignment().counted.size(), 1U);
  EXPECT_EQ(&story.AwaitHealthy(), &master);
}

TEST(InSyncSet, TheLastReplicaMayBeBusy) {
  Story story({.nodes = 2, .sync = true});
  SimNode& master = story.AwaitHealthy();
  const uint64_t version = story.View(story.sentinel(1)).version;
  story.node('b').plane()->BeBusy(Seconds(3));
  const WriteId write = story.Store();
  EXPECT_TRUE(story.node('b').Has(write));
  EXPECT_LE(story.View(story.sentinel(1)).version, version + 1);

  story.node('b').plane()->BeBusy(Seconds(20));
  EXPECT_EQ(story.Write(master), Outcome::kAcknowledged);
  EXPECT_TRUE(master.plane()->assignment().counted.empty());
}

TEST(InSyncSet, AStalledLinkIsDroppedThoughLeasesGoOn) {
  Story story({.sync = true});
  SimNode& master = story.AwaitHealthy();
  story.world().Cut(master, story.node('c'), Plane::kData);
  const WriteId write = story.Store();
  EXPECT_FALSE(story.node('c').Has(write));
  story.world().Heal();
  story.AwaitHealthy();
  EXPECT_TRUE(story.node('c').Has(write));
}

TEST(Choice, APreferredReplicaThatIsBehindCatchesUpFirst) {
  Story story({}, [](Story& s) { s.node('c').config.priority = 10; });
  SimNode& master = story.AwaitHealthy();
  story.world().Cut(master, story.node('c'), Plane::kData);
  const WriteId write = story.Store();
  story.Wait(Millis(5));
  master.Kill();
  EXPECT_LE(ToMillis(story.Outage(story.sentinel(1))), kOutageMillis);
  EXPECT_EQ(story.Master(), &story.node('c'));
  EXPECT_TRUE(story.node('c').Has(write));
}

TEST(Choice, PriorityZeroHandsItsDataToANodeFromOutsideTheSet) {
  Story story({.sync = true}, [](Story& s) { s.node('b').config.priority = 0; });
  SimNode& master = story.AwaitHealthy();
  story.world().Cut(master, story.node('c'), Plane::kData);
  const WriteId write = story.Store();
  master.Kill();
  story.Outage(story.sentinel(1));
  EXPECT_EQ(story.Master(), &story.node('c'));
  EXPECT_TRUE(story.node('c').Has(write));
}

TEST(Waiting, AGroupWithoutAnInSyncNodeSaysSoUntilItIsForced) {
  Story story({.nodes = 2});
  SimNode& master = story.AwaitHealthy();
  SimNode& replica = story.node('b');
  story.Isolate(replica);
  story.Wait(Seconds(1));
  master.Kill();
  story.world().Heal();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Master(), nullptr);
  EXPECT_THAT(story.View(story.Follower()).waiting_for, HasSubstr("no in-sync replica"));
  EXPECT_THAT(story.Ask(story.Follower(), FailOver()), HasSubstr("NOGOODSLAVE"));

  story.oracle().Excuse();
  EXPECT_EQ(story.Ask(story.Follower(), FailOver("", true)), "");
  EXPECT_EQ(&story.AwaitHealthy(), &replica);
  EXPECT_THAT(story.sentinel(1).events, testing::Contains(HasSubstr("+unclean-failover")));
}

TEST(Waiting, UncleanFailoverGoesAheadByItselfWhereItIsAllowed) {
  Story story({.nodes = 2}, [](Story& s) {
    for (SimSentinel& each : s.sentinels())
      each.config.monitors[0].settings.set_unclean_failover(true);
  });
  SimNode& master = story.AwaitHealthy();
  story.oracle().Excuse();
  story.Isolate(story.node('b'));
  story.Wait(Seconds(1));
  master.Kill();
  story.world().Heal();
  EXPECT_EQ(&story.AwaitHealthy(), &story.node('b'));
}

TEST(Waiting, WithNoDataInTheSetEveryMemberIsAwaitedAndTheLatestWins) {
  Story story({.persistence = Persistence::kSnapshots});
  story.AwaitHealthy();
  const WriteId write = story.Store();
  story.AwaitHealthy();
  story.node('c').Snapshot();
  for (SimNode& node : story.nodes()) node.Kill();
  story.node('a').Start();
  story.node('b').Start();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Master(), nullptr);
  EXPECT_THAT(story.View(story.Follower()).waiting_for, HasSubstr(story.node('c').ip()));

  story.node('c').Start();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

}  // namespace
}  // namespace redoubt::sim
