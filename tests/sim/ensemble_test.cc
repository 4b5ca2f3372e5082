// How sentinels join, leave and replace each other, and how a lost ensemble is refounded.
#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

using testing::Contains;
using testing::HasSubstr;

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
    EXPECT_THAT(story.Ask(story.sentinel(1), Refound()), HasSubstr("has a leader"));
    for (int i = 1; i <= wiped; ++i) story.sentinel(i).Wipe();
    story.Start();
    story.Wait(Seconds(5));
    EXPECT_THAT(story.View(story.sentinel(1)).waiting_for, HasSubstr("refound"));
    EXPECT_EQ(story.Write(*story.Master()), Outcome::kAcknowledged);

    EXPECT_EQ(story.Ask(story.sentinel(1), Refound()), "");
    ASSERT_TRUE(story.Eventually([&] { return story.EnsembleIsWhole(); }));
    story.AwaitHealthy().Kill();
    EXPECT_TRUE(story.AwaitHealthy().Has(write));
  }
}

TEST(Sentinels, OneRefoundingIsEnoughWhileTheyAreStillMeeting) {
  for (Millis delay{0}; delay < Millis(900); delay += Millis(20)) {
    Story story({.sync = true});
    story.AwaitHealthy();
    const WriteId write = story.Store();
    for (SimSentinel& sentinel : story.sentinels()) sentinel.Wipe();
    story.Start();
    story.Wait(delay);
    SimSentinel& asked = story.Leader() != nullptr ? *story.Leader() : story.sentinel(1);
    ASSERT_TRUE(story.Eventually([&] { return story.Ask(asked, Refound()).empty(); }));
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

  EXPECT_EQ(story.Ask(story.sentinel(1), Refound()), "");
  story.Wait(Seconds(5));
  EXPECT_THAT(story.View(story.sentinel(1)).waiting_for, HasSubstr("--force"));
  EXPECT_EQ(story.Ask(story.sentinel(1), FailOver("", true)), "");
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

}  // namespace
}  // namespace redoubt::sim
