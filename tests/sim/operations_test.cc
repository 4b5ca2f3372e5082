// What operators do to a deployment, on purpose or not.
#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

using testing::Contains;
using testing::HasSubstr;

void StopAll(Story& story) {
  for (SimNode& node : story.nodes()) node.Terminate();
  for (SimSentinel& sentinel : story.sentinels()) sentinel.Kill();
  story.Wait(Seconds(3));
  for (const SimNode& node : story.nodes()) ASSERT_FALSE(node.running());
}

v1::Command SetDownAfter(uint64_t ms) {
  v1::Command command = CommandFor();
  command.mutable_set()->mutable_settings()->set_down_after_ms(ms);
  return command;
}

v1::Command Monitor(const std::string& group, const SimNode& master) {
  v1::Command command = CommandFor(group);
  *command.mutable_monitor()->mutable_address() = master.address();
  command.mutable_monitor()->mutable_settings()->set_quorum(2);
  return command;
}

v1::Command Forget(const std::string& group, uint64_t id) {
  v1::Command command = CommandFor(group);
  command.mutable_forget()->set_who(FormatId(id));
  return command;
}

TEST(Restarts, AnEmptiedMasterIsNoticedLongBeforeDownAfter) {
  Story story({.down_after = Seconds(20), .configs = Configs::kStock});
  SimNode& old_master = story.AwaitHealthy();
  const WriteId write = story.Store();
  story.AwaitHealthy();
  old_master.Wipe();
  old_master.Start();
  story.Wait(Seconds(1));
  EXPECT_EQ(story.Write(old_master), Outcome::kRefused);
  EXPECT_NE(&story.AwaitHealthy(), &old_master);
  EXPECT_TRUE(old_master.Has(write));
}

TEST(Restarts, AStaleMasterThatComesBackAloneIsNotPromoted) {
  Story story({.persistence = Persistence::kSnapshots});
  story.AwaitHealthy().Terminate();
  ASSERT_TRUE(story.Eventually([&] { return !story.node('a').running(); }));
  story.AwaitHealthy();
  const WriteId write = story.Store();
  story.node('b').Terminate();
  story.node('c').Terminate();
  story.Wait(Seconds(3));

  story.node('a').Start();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Master(), nullptr);
  story.Start();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Restarts, SigtermHandsOverToReplicasThatLag) {
  Story story({});
  SimNode& old_master = story.AwaitHealthy();
  story.world().weather().data_latency = Millis(100);
  const WriteId write = story.Store();
  old_master.Terminate();
  ASSERT_TRUE(story.Eventually([&] { return !old_master.running(); }));
  ASSERT_NE(story.Master(), nullptr);
  EXPECT_TRUE(story.Master()->Has(write));
}

TEST(Restarts, EverythingStopsAndStartsInAnyOrder) {
  for (uint64_t seed = 1; seed <= 6; ++seed) {
    Story story({.seed = seed, .configs = Configs::kStock, .persistence = Persistence::kSnapshots});
    for (int i = 0; i < 2; ++i) {
      story.AwaitHealthy();
      ASSERT_EQ(story.Ask(story.sentinel(1), FailOver()), "");
      story.Wait(Millis(200));
    }
    const WriteId write = story.Store();
    story.AwaitHealthy();
    StopAll(story);
    for (Host* host : story.world().hosts()) {
      story.world().After(story.world().UpTo(Seconds(4)), [host] { host->Start(); });
    }
    story.Wait(Seconds(4));
    EXPECT_TRUE(story.AwaitHealthy().Has(write)) << "seed " << seed;
  }
}

TEST(Restarts, SentinelsThatStartAfterTheMasterDiedFailItOver) {
  Story story({.sync = true});
  SimNode& old_master = story.AwaitHealthy();
  const WriteId write = story.Store();
  for (SimSentinel& sentinel : story.sentinels()) sentinel.Kill();
  old_master.Kill();
  story.Wait(Seconds(10));
  for (SimSentinel& sentinel : story.sentinels()) sentinel.Start();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Restarts, ALoneMasterComesBackWithoutWaitingForALease) {
  Story story({.nodes = 1, .down_after = Seconds(30), .persistence = Persistence::kAlways});
  SimNode& master = story.AwaitHealthy();
  story.Wait(Millis(100));
  master.Kill();
  master.Start();
  EXPECT_LT(ToMillis(story.Outage(story.sentinel(1))), 1000);
}

TEST(Restarts, AMasterWithAFullDiskStepsAside) {
  Story story({});
  SimNode& old_master = story.AwaitHealthy();
  old_master.config.disk_failed = true;
  story.Wait(Millis(500));
  old_master.config.disk_failed = false;
  EXPECT_NE(&story.AwaitHealthy(), &old_master);
}

TEST(Restarts, ANodeWhoseShutdownFailedCanLeadAgain) {
  Story story({.nodes = 2, .persistence = Persistence::kSnapshots});
  story.AwaitHealthy();
  SimNode& replica = story.node('b');
  replica.config.disk_failed = true;
  replica.Terminate();
  story.Wait(Seconds(1));
  replica.config.disk_failed = false;
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Ask(story.sentinel(1), FailOver()), "");
  story.Wait(Millis(200));
  EXPECT_EQ(&story.AwaitHealthy(), &replica);
}

TEST(Addresses, EveryIpAddressChangesAtOnce) {
  for (const Configs configs : {Configs::kRedoubt, Configs::kStock}) {
    Story story({.configs = configs, .persistence = Persistence::kSnapshots}, [&](Story& s) {
      // Without `sentinels`, a node can be found again only by a name that it announces.
      if (configs == Configs::kRedoubt) return;
      for (SimNode& node : s.nodes()) node.config.agent.address = node.address();
    });
    story.AwaitHealthy();
    const WriteId write = story.Store();
    story.AwaitHealthy();
    StopAll(story);
    for (Host* host : story.world().hosts()) host->MoveToNewIp();
    story.Start();
    EXPECT_TRUE(story.AwaitHealthy().Has(write));
    EXPECT_EQ(story.View(story.sentinel(1)).replicas.size(), 2U);
  }
}

TEST(Addresses, ARecreatedReplicaIsListedOnce) {
  Story story({}, [](Story& s) { s.node('c').config.agent.address = s.node('c').address(); });
  story.AwaitHealthy();
  for (int round = 0; round < 5; ++round) {
    story.node('b').Kill();
    story.node('c').Wipe();
    story.node('b').MoveToNewIp();
    story.node('c').MoveToNewIp();
    story.Start();
    story.Wait(Seconds(1));
    story.AwaitHealthy();
    EXPECT_EQ(story.View(story.sentinel(1)).replicas.size(), 2U);
  }
}

TEST(Addresses, AnotherDeploymentsNodeIsReportedAndLeftAlone) {
  Story other({.seed = 2, .configs = Configs::kStock});
  other.AwaitHealthy();
  Story story({.configs = Configs::kStock});
  story.AwaitHealthy();
  SimNode& stranger = story.node('b');
  stranger.Wipe();
  stranger.CopyDirectoryOf(other.node('b'));
  stranger.Start();
  story.Wait(Seconds(3));
  EXPECT_EQ(stranger.plane()->assignment().duty, Assignment::Duty::kStopped);
  EXPECT_THAT(story.View(story.sentinel(1)).problems, Contains(HasSubstr("another ensemble")));
}

TEST(Addresses, ACopyOfTheMastersDirectoryIsReportedAndGetsNoRole) {
  Story story({});
  SimNode& master = story.AwaitHealthy();
  SimNode& copy = story.AddNode();
  copy.CopyDirectoryOf(master);
  copy.Start();
  story.Wait(Seconds(4));
  EXPECT_EQ(story.Master(), &master);
  EXPECT_EQ(story.Write(copy), Outcome::kRefused);
  EXPECT_THAT(story.View(story.sentinel(1)).problems, Contains(HasSubstr("the same id")));
}

TEST(Addresses, ADeadNodeAndADeadSentinelCanBeForgotten) {
  Story story({.sentinels = 5});
  story.AwaitHealthy();
  SimNode& node = story.node('c');
  SimSentinel& sentinel = story.sentinel(5);
  EXPECT_THAT(story.Ask(story.sentinel(1), Forget(kGroup, node.id())), HasSubstr("is running"));
  node.Kill();
  sentinel.Kill();
  story.Wait(Seconds(2));
  EXPECT_EQ(story.Ask(story.sentinel(1), Forget(kGroup, node.id())), "");
  EXPECT_EQ(story.Ask(story.sentinel(1), Forget("", sentinel.disk.id())), "");
  EXPECT_EQ(story.View(story.sentinel(1)).replicas.size(), 1U);
  EXPECT_EQ(story.sentinel(1).machine().topology().voters, 4U);
}

TEST(Settings, AChangeHoldsEverywhereAndOutlivesRestartsUntilTheFileIsEdited) {
  Story story({});
  story.AwaitHealthy();
  const auto down_after = [&](int number) {
    return story.View(story.sentinel(number)).settings.down_after_ms();
  };
  EXPECT_THAT(story.Ask(story.Follower(), SetDownAfter(0)), HasSubstr("Invalid argument"));
  EXPECT_EQ(story.Ask(story.Follower(), SetDownAfter(900)), "");
  for (SimSentinel& sentinel : story.sentinels()) sentinel.Kill();
  story.Start();
  story.Wait(Seconds(2));
  for (int number = 1; number <= 3; ++number) EXPECT_EQ(down_after(number), 900U);

  story.sentinel(1).Kill();
  story.sentinel(1).config.monitors[0].settings.set_down_after_ms(700);
  story.Start();
  story.Wait(Seconds(2));
  EXPECT_EQ(down_after(3), 700U);

  story.sentinel(2).Kill();
  story.sentinel(3).Kill();
  story.Wait(Seconds(1));
  EXPECT_THAT(story.Ask(story.sentinel(1), SetDownAfter(100)), HasSubstr("NOQUORUM"));
}

TEST(Groups, SentinelsWithEmptyConfigsAreEachToldWhatToMonitor) {
  Story story({.configs = Configs::kStock}, [](Story& s) {
    for (SimSentinel& sentinel : s.sentinels()) sentinel.config.monitors.clear();
  });
  const v1::Command monitor = Monitor(kGroup, story.node('a'));
  for (SimSentinel& sentinel : story.sentinels()) EXPECT_EQ(story.Ask(sentinel, monitor), "");
  EXPECT_THAT(story.Ask(story.sentinel(1), monitor), HasSubstr("Duplicate"));
  story.AwaitHealthy().Kill();
  EXPECT_LE(ToMillis(story.Outage(story.sentinel(3))), 650);
}

TEST(Groups, TwoGroupsFailOverAtOnce) {
  Story story({.configs = Configs::kStock});
  story.AwaitHealthy();
  Oracle oracle(story.world(), [](uint64_t) { return true; });
  SimNode second(story.world(), oracle, "x");
  SimNode standby(story.world(), oracle, "y");
  second.config.agent.address = standby.config.agent.address = MakeAddress("", 6379);
  standby.config.replicaof = HostPort{second.name(), 6379};
  story.Start();
  EXPECT_EQ(story.Ask(story.Follower(), Monitor("second", second)), "");
  story.Wait(Seconds(2));

  story.node('a').Kill();
  second.Kill();
  EXPECT_LE(ToMillis(story.Outage(story.sentinel(1))), 650);
  story.Wait(Millis(100));
  EXPECT_EQ(story.sentinel(3).machine().group("second")->master.id, standby.id());
  EXPECT_EQ(story.Write(standby), Outcome::kAcknowledged);
  EXPECT_EQ(oracle.violation(), "");
}

TEST(Groups, ARemovedGroupGoesOnUnmanagedAndCanBeMonitoredAgain) {
  Story story({.sync = true});
  story.AwaitHealthy();
  ASSERT_EQ(story.Ask(story.sentinel(1), FailOver()), "");
  story.Wait(Millis(200));
  SimNode& master = story.AwaitHealthy();
  v1::Command remove = CommandFor();
  remove.mutable_remove();
  EXPECT_EQ(story.Ask(story.Follower(), remove), "");
  story.sentinel(3).Kill();
  story.sentinel(3).Start();
  story.Wait(Seconds(3));
  for (const SimSentinel& each : story.sentinels()) EXPECT_FALSE(each.machine().group(kGroup));
  const WriteId write = story.oracle().NewWrite();
  EXPECT_EQ(story.Run(master, write), Outcome::kAcknowledged);
  story.Wait(Millis(10));
  for (const SimNode& node : story.nodes()) {
    EXPECT_EQ(node.plane()->assignment().duty, Assignment::Duty::kUnmanaged);
    EXPECT_TRUE(node.Has(write));
  }

  EXPECT_EQ(story.Ask(story.Follower(), Monitor(kGroup, story.node('a'))), "");
  EXPECT_EQ(&story.AwaitHealthy(), &master);
}

void MakeStock(Story& story) { story.node('a').config.stock = story.node('b').config.stock = true; }

TEST(StockRedis, ASwitchoverHandsAStockMastersRoleToOneOfOurs) {
  for (const Configs configs : {Configs::kStock, Configs::kRedoubt}) {
    Story story({.configs = configs}, MakeStock);
    ASSERT_TRUE(story.Eventually([&] { return story.EnsembleIsWhole(); }));
    story.Wait(Seconds(1));
    EXPECT_TRUE(story.View(story.sentinel(1)).master.stock);
    EXPECT_EQ(story.View(story.sentinel(1)).replicas.size(), 2U);

    story.world().weather().data_latency = Millis(30);
    const WriteId write = story.oracle().NewWrite();
    ASSERT_EQ(story.Run(story.node('a'), write), Outcome::kAcknowledged);
    ASSERT_EQ(story.Ask(story.Follower(), FailOver()), "");
    EXPECT_EQ(&story.AwaitHealthy(), &story.node('c'));
    EXPECT_TRUE(story.node('c').Has(write));
    const WriteId later = story.Store();
    EXPECT_TRUE(
        story.Eventually([&] { return story.node('a').Has(later) && story.node('b').Has(later); }));
    EXPECT_EQ(story.Write(story.node('a')), Outcome::kRefused);
    EXPECT_THAT(story.Ask(story.Follower(), FailOver()), HasSubstr("NOGOODSLAVE"));
  }
}

TEST(StockRedis, ADeadStockMasterIsReplacedAndReturnsAsAReplica) {
  Story story({}, MakeStock);
  story.Wait(Seconds(2));
  story.node('a').Kill();
  EXPECT_LE(ToMillis(story.Outage(story.sentinel(1))), 650);
  story.node('a').Start();
  const WriteId write = story.Store();
  EXPECT_TRUE(story.Eventually([&] { return story.node('a').Has(write); }));
}

}  // namespace
}  // namespace redoubt::sim
