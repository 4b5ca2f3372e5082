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

TEST(Sentinels, EachLosesItsStateInTurnTwice) {
  for (const bool moves : {false, true}) {
    Story story({.configs = Configs::kStock});
    story.AwaitHealthy();
    for (int i = 0; i < 6; ++i) {
      SimSentinel& sentinel = story.sentinel(i % 3 + 1);
      sentinel.Wipe();
      if (moves) sentinel.MoveToNewIp();
      sentinel.Start();
      ASSERT_TRUE(story.Eventually([&] { return story.EnsembleIsWhole(); })) << moves << i;
    }
    story.AwaitHealthy().Kill();
    story.sentinel(1).Kill();
    EXPECT_LE(ToMillis(story.Outage(story.sentinel(2))), 1500);
  }
}

TEST(Sentinels, ACopiedDirectoryIsReportedEverywhere) {
  Story story({});
  story.AwaitHealthy();
  story.sentinel(2).Kill();
  story.sentinel(2).disk = story.sentinel(1).disk;
  story.sentinel(2).Start();
  story.Wait(Seconds(3));
  for (const SimSentinel& sentinel : story.sentinels()) {
    EXPECT_TRUE(sentinel.machine().topology().id_clash) << sentinel.name();
    EXPECT_THAT(sentinel.machine().topology().problems, Contains(HasSubstr("the same id")));
  }
}

TEST(Sentinels, ACopyBesideItsOriginalNeitherVotesNorLeads) {
  for (uint64_t seed = 1; seed <= 10; ++seed) {
    Story story({.seed = seed});
    story.AwaitHealthy();
    SimSentinel& original = story.Follower();
    SimSentinel& copy = story.AddSentinel();
    copy.disk = original.disk;
    copy.Start();
    story.Wait(Seconds(2));
    const std::string before = copy.disk.SerializeAsString();
    for (int election = 0; election < 5; ++election) {
      ASSERT_TRUE(story.Eventually([&] { return story.Leader() != nullptr; })) << seed;
      SimSentinel& leader = *story.Leader();
      ASSERT_NE(&leader, &copy) << seed;
      leader.Freeze(Seconds(1));
      story.Wait(Seconds(2));
    }
    EXPECT_EQ(copy.disk.SerializeAsString(), before) << seed;
    EXPECT_THAT(copy.machine().topology().problems, Contains(HasSubstr("does not vote")));
    story.Master()->Kill();
    EXPECT_LE(ToMillis(story.Outage(original)), 650) << seed;
  }
}

TEST(Sentinels, OneReplacedAtANewAddressIsForgottenThoughTheLeaderChanges) {
  Story story({.configs = Configs::kStock});
  story.AwaitHealthy();
  SimSentinel& replaced = story.Follower();
  replaced.Wipe();
  replaced.MoveToNewIp();
  replaced.Start();
  ASSERT_TRUE(story.Eventually([&] { return replaced.machine().topology().voters == 4; }));
  story.Wait(Seconds(1));
  story.Leader()->Kill();
  story.Start();
  EXPECT_TRUE(story.Eventually([&] { return story.EnsembleIsWhole(); }));
}

TEST(Sentinels, OneThatStopsAfterItsReplacementStartedIsForgotten) {
  Story story({});
  story.AwaitHealthy();
  SimSentinel& newcomer = story.AddSentinel();
  newcomer.config.peers = {story.sentinel(1).address(), story.sentinel(2).address()};
  newcomer.Start();
  story.Wait(Seconds(10));
  ASSERT_EQ(newcomer.machine().topology().voters, 4U);
  story.sentinel(3).Kill();
  EXPECT_TRUE(story.Eventually([&] { return newcomer.machine().topology().voters == 3; }));
  story.sentinel(2).Kill();
  story.Wait(Seconds(10));
  EXPECT_EQ(newcomer.machine().topology().voters, 3U);
}

TEST(Sentinels, WrongCredentialsAreReportedEverywhere) {
  Story story({}, [](Story& s) {
    for (SimNode& node : s.nodes()) node.password = "right";
    for (SimSentinel& each : s.sentinels())
      each.config.monitors[0].credentials.set_password("right");
  });
  story.AwaitHealthy();
  SimSentinel& locked_out = *story.Leader();
  locked_out.Kill();
  locked_out.config.monitors[0].credentials.set_password("wrong");
  locked_out.Start();
  story.Wait(Seconds(2));
  for (const SimSentinel& sentinel : story.sentinels()) {
    EXPECT_THAT(sentinel.machine().topology().problems, Contains(HasSubstr("auth-pass")));
    EXPECT_EQ(story.View(sentinel).usable_sentinels, 2U);
  }

  v1::Command mend = CommandFor();
  mend.mutable_set()->mutable_credentials()->set_password("right");
  EXPECT_EQ(story.Ask(story.Follower(), mend), "");
  story.AwaitHealthy();
}

TEST(Sentinels, ALeaderThatCannotReachTheNodesMakesWay) {
  Story story({});
  SimNode& master = story.AwaitHealthy();
  SimSentinel& blind = *story.Leader();
  SimSentinel& guide = story.Follower();
  for (const SimNode& node : story.nodes()) story.world().Cut(blind, node, Plane::kBoth);
  story.Wait(Seconds(3));
  master.Kill();
  EXPECT_LE(ToMillis(story.Outage(guide)), 650);
}

TEST(Sentinels, ALostMajorityIsRefounded) {
  for (const int wiped : {2, 3}) {
    Story story({.sync = true});
    story.AwaitHealthy();
    const WriteId write = story.Store();
    v1::Command refound;
    refound.mutable_refound();
    EXPECT_THAT(story.Ask(story.sentinel(1), refound), HasSubstr("has a leader"));
    for (int i = 1; i <= wiped; ++i) story.sentinel(i).Wipe();
    story.Start();
    story.Wait(Seconds(5));
    EXPECT_THAT(story.View(story.sentinel(1)).waiting_for, HasSubstr("refound"));
    EXPECT_EQ(story.Write(*story.Master()), Outcome::kAcknowledged);

    EXPECT_EQ(story.Ask(story.sentinel(1), refound), "");
    ASSERT_TRUE(story.Eventually([&] { return story.EnsembleIsWhole(); }));
    story.AwaitHealthy().Kill();
    EXPECT_TRUE(story.AwaitHealthy().Has(write));
  }
}

TEST(Sentinels, OneRefoundingIsEnoughWhileTheyAreStillMeeting) {
  v1::Command refound;
  refound.mutable_refound();
  for (Millis delay{0}; delay < Millis(900); delay += Millis(20)) {
    Story story({.sync = true});
    story.AwaitHealthy();
    const WriteId write = story.Store();
    for (SimSentinel& sentinel : story.sentinels()) sentinel.Wipe();
    story.Start();
    story.Wait(delay);
    SimSentinel& asked = story.Leader() != nullptr ? *story.Leader() : story.sentinel(1);
    ASSERT_TRUE(story.Eventually([&] { return story.Ask(asked, refound).empty(); }));
    ASSERT_TRUE(story.Eventually([&] { return story.EnsembleIsWhole() && story.IsHealthy(); }))
        << "after " << delay.count() << " ms";
    EXPECT_TRUE(story.Master()->Has(write));
  }
}

TEST(Sentinels, ANewcomerThatDiesAsItIsAdmittedCostsNoMajority) {
  Story story({});
  story.AwaitHealthy();
  story.Follower().Kill();
  SimSentinel& newcomer = story.AddSentinel();
  story.on_send = [&](Host&, const v1::Envelope& envelope) {
    if (envelope.append().record().voters_size() == 4) newcomer.Kill();
  };
  newcomer.Start();
  ASSERT_TRUE(story.Eventually([&] { return !newcomer.running(); }));
  story.Master()->Kill();
  EXPECT_LE(ToMillis(story.Outage(*story.Leader())), 1000);
}

TEST(Sentinels, ANewcomerThatHearsNothingIsNotAdmitted) {
  Story story({});
  story.AwaitHealthy();
  SimSentinel& deaf = story.AddSentinel();
  for (const Host* host : story.world().hosts()) story.world().Cut(*host, deaf, Plane::kBoth);
  int most_voters = 0;
  story.on_send = [&](Host&, const v1::Envelope& envelope) {
    most_voters = std::max(most_voters, envelope.append().record().voters_size());
  };
  deaf.Start();
  story.Wait(Seconds(5));
  EXPECT_LT(most_voters, 4);
  story.world().Heal();
  EXPECT_TRUE(story.Eventually([&] { return story.EnsembleIsWhole(); }));
}

TEST(Sentinels, NewOnesDoNotServeAnEmptyMasterWhileReplicasHaveTheData) {
  Story story({.sync = true});
  story.AwaitHealthy();
  const WriteId write = story.Store();
  story.node('a').Wipe();
  for (SimSentinel& sentinel : story.sentinels()) sentinel.Wipe();
  story.Start();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Master(), nullptr);
  EXPECT_THAT(story.View(story.sentinel(1)).waiting_for, HasSubstr("refound"));

  v1::Command refound;
  refound.mutable_refound();
  EXPECT_EQ(story.Ask(story.sentinel(1), refound), "");
  story.Wait(Seconds(5));
  EXPECT_THAT(story.View(story.sentinel(1)).waiting_for, HasSubstr("--force"));
  EXPECT_EQ(story.Ask(story.sentinel(1), FailOver("", true)), "");
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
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
