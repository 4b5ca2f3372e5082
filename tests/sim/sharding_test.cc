// Stories of a cluster. The oracle checks each reply for a second owner and for lost writes.
#include "proto/model/endpoint.h"
#include "proto/model/shard_map.h"
#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

using testing::HasSubstr;
using Stage = v1::ShardStatus::Stage;

// Three groups of two nodes. The first two are shards, with a write in every slot that clients use.
class ShardedStory : public Story {
 public:
  ShardedStory() : Story({.groups = 3, .nodes = 2, .sync = true, .sharded = true}) {
    AwaitHealthy();
    EXPECT_EQ(Ask(Follower(), CreateCluster(2)), "");
    Check();
  }

  // Waits until all is quiet, and writes to every slot.
  void Check() {
    ASSERT_TRUE(Eventually([&] { return IsHealthy() && ShardsAreSettled(); }));
    for (uint32_t slot = 0; slot < kSlotCount; slot += kSlotStride) {
      ASSERT_NE(Owner(slot), nullptr);
      EXPECT_EQ(Run(*Owner(slot), slot_oracle().NewWrite(slot), slot), Outcome::kAcknowledged);
    }
  }

  // Asks for slot 0 to go from the first group to the second, and acts at that stage of the move.
  void MoveAnd(Stage stage, const Task& act) {
    bool acted = false;
    on_send = [&](Host&, const v1::Envelope& envelope) {
      const v1::ShardStatus::Progress& progress = envelope.status().shard().progress();
      if (progress.move() != 0 && progress.stage() == stage && !std::exchange(acted, true)) {
        world().After({}, act);
      }
    };
    Follower().Ask(Move(0, 0, "g1"));
    EXPECT_TRUE(Eventually([&] { return acted; }));
    on_send = nullptr;
  }

  void Refound() { EXPECT_EQ(Ask(sentinel(1), sim::Refound()), ""); }

  std::string Layout() {
    std::string text;
    for (const v1::Shard& shard : Recorded().map().shards()) {
      text += shard.group() + ":";
      for (const v1::SlotRange& range : shard.slots()) text += FormatSlots(range) + " ";
    }
    return text;
  }
};

TEST(Sharding, ACompleteCycleOfGrowingAndShrinking) {
  ShardedStory story;
  EXPECT_EQ(story.Layout(), "mymaster:0-8191 g1:8192-16383 ");
  EXPECT_EQ(story.Ask(story.Follower(), story.Reshard({"g2"}, {})), "");
  story.Check();
  EXPECT_EQ(story.Layout(), "mymaster:0-5461 g1:8192-13652 g2:5462-8191 13653-16383 ");
  EXPECT_EQ(story.Ask(story.Follower(), story.Reshard({}, {"mymaster", "g1"})), "");
  story.Check();
  EXPECT_EQ(story.Layout(), "g2:0-16383 ");
}

TEST(Sharding, AMoveOutlivesTheDeathOfAnyPartyAtAnyStage) {
  for (const Stage stage : {v1::ShardStatus::STAGE_COPYING, v1::ShardStatus::STAGE_PAUSED,
                            v1::ShardStatus::STAGE_READY}) {
    for (int party = 0; party < 3; ++party) {
      SCOPED_TRACE(fmt::format("stage {}, party {}", static_cast<int>(stage), party));
      ShardedStory story;
      Host* victim = party < 2 ? static_cast<Host*>(story.Master(party)) : story.Leader();
      story.MoveAnd(stage, [&] { victim->Kill(); });
      story.Wait(Seconds(1));
      story.Start();
      story.Check();
      EXPECT_EQ(story.Owner(0), story.Master(1));
    }
  }
}

TEST(Sharding, PausedSlotsWaitForTheSentinelsAndOthersDoNot) {
  ShardedStory story;
  story.MoveAnd(v1::ShardStatus::STAGE_PAUSED, [&] {
    for (SimSentinel& sentinel : story.sentinels()) sentinel.Kill();
  });
  const auto held = story.Master()->Submit(story.slot_oracle().NewWrite(0), 0);
  story.Wait(Millis(100));
  EXPECT_EQ(held->outcome, Outcome::kPending);
  // Clients are refused when the pause has lasted too long, but the slot is not served again.
  story.Wait(Seconds(15));
  EXPECT_NE(held->outcome, Outcome::kAcknowledged);
  EXPECT_EQ(story.Run(*story.Master(), 0, 0), Outcome::kRefused);
  EXPECT_EQ(story.Run(*story.Master(), 0, kSlotStride), Outcome::kAcknowledged);

  story.Start();
  story.Check();
  EXPECT_NE(held->outcome, Outcome::kPending);
}

TEST(Sharding, AMoveThatCannotProceedSaysWhyAndCanBeCancelled) {
  ShardedStory story;
  story.world().Cut(*story.Master(0), *story.Master(1), Plane::kData);
  EXPECT_EQ(story.Ask(story.Follower(), story.Move(0, 0, "g1")), "");
  EXPECT_THAT(story.Ask(story.Follower(), story.Move(1, 1, "g1")), HasSubstr("INPROG"));
  story.Wait(Seconds(11));
  EXPECT_THAT(story.Follower().machine().topology().cluster->waiting_for,
              HasSubstr("nothing passed between"));

  v1::Command cancel;
  cancel.mutable_cancel_reshard();
  EXPECT_EQ(story.Ask(story.Follower(), cancel), "");
  story.Check();
  EXPECT_EQ(story.Owner(0), story.Master(0));
}

TEST(Sharding, BadPlansAreRefused) {
  ShardedStory story;
  const auto refusal = [&](const v1::Command& command) {
    return story.Ask(story.Follower(), command);
  };
  EXPECT_THAT(refusal(story.Move(8000, 9000, "g1")), HasSubstr("to give"));
  EXPECT_THAT(refusal(story.Move(5, 4, "g1")), HasSubstr("to give"));
  EXPECT_THAT(refusal(story.Move(0, 0, "g2")), HasSubstr("no shard"));
  EXPECT_THAT(refusal(story.Move(0, 0, kGroup)), HasSubstr("no shard"));
  v1::Command command = story.Move(0, 9, "g1");
  *command.mutable_reshard()->add_plan() = command.reshard().plan(0);
  EXPECT_THAT(refusal(command), HasSubstr("to give"));
  command = story.Move(0, 9, "g1");
  command.mutable_reshard()->add_remove(kGroup);
  EXPECT_THAT(refusal(command), HasSubstr("leaves slots"));
  command.mutable_reshard()->set_generation(0);
  EXPECT_THAT(refusal(command), HasSubstr("have changed"));
  EXPECT_EQ(story.Layout(), "mymaster:0-8191 g1:8192-16383 ");
}

TEST(Sharding, TheMapIsNotSentWhileNothingChanges) {
  ShardedStory story;
  story.Wait(Seconds(1));
  int maps = 0;
  story.on_send = [&](Host&, const v1::Envelope& envelope) { maps += envelope.has_shard_map(); };
  story.Wait(Seconds(3));
  EXPECT_EQ(maps, 0);
  story.Master()->Kill();
  story.Check();
  EXPECT_GT(maps, 0);
}

TEST(Sharding, ARefoundedEnsembleTakesTheMapFromTheNodes) {
  for (const Stage stage : {v1::ShardStatus::STAGE_PAUSED, v1::ShardStatus::STAGE_READY}) {
    for (const Millis delay : {Millis(0), Millis(6), Millis(9), Millis(50)}) {
      ShardedStory story;
      story.MoveAnd(stage, [&] {
        story.world().After(delay, [&] {
          for (SimSentinel& sentinel : story.sentinels()) sentinel.Wipe();
        });
      });
      story.Wait(Millis(100));
      // Only the map still knows of this shard.
      for (SimSentinel& sentinel : story.sentinels()) {
        std::erase_if(sentinel.config.monitors, [](const auto& each) { return each.name == "g1"; });
      }
      story.Start();
      story.Wait(Seconds(2));
      story.Refound();
      story.Check();
      EXPECT_EQ(story.Recorded().map().shards_size(), 2);
    }
  }
}

TEST(Sharding, ASecondRefoundingFindsTheMapThatTheFirstNeverTookOver) {
  ShardedStory story;
  const std::string layout = story.Layout();
  const auto start_afresh = [&] {
    for (SimSentinel& sentinel : story.sentinels()) sentinel.Wipe();
    for (SimSentinel& sentinel : story.sentinels()) sentinel.Start();
    story.Wait(Seconds(2));
    story.Refound();
  };
  story.node('a').Kill();
  start_afresh();
  story.Wait(Seconds(3));
  EXPECT_EQ(story.Layout(), "");
  for (SimSentinel& sentinel : story.sentinels()) sentinel.Kill();
  story.node('a').Start();
  start_afresh();
  story.Check();
  EXPECT_EQ(story.Layout(), layout);
}

TEST(Sharding, SlotsWaitForAReplicaOfTheirTargetThatIsCatchingUp) {
  ShardedStory story;
  SimNode& replica = story.nodes()[3];
  story.world().Cut(*story.Master(1), replica, Plane::kBoth);
  story.Wait(Seconds(1));
  EXPECT_EQ(story.Ask(story.Follower(), story.Move(0, 0, "g1")), "");
  story.Wait(Seconds(3));
  EXPECT_EQ(story.Owner(0), story.Master(0));
  EXPECT_THAT(story.Follower().machine().topology().cluster->waiting_for, HasSubstr("in sync"));
  replica.Kill();
  story.Check();
  EXPECT_EQ(story.Owner(0), story.Master(1));
}

TEST(Sentinels, ARecordRestoredFromOldFilesTrustsNoInSyncSetThatANodeShows) {
  Story story({.sync = true});
  SimNode& master = story.AwaitHealthy();
  std::vector<v1::SentinelState> backups;
  for (const SimSentinel& sentinel : story.sentinels()) backups.push_back(sentinel.disk);
  story.node('c').Kill();
  story.AwaitHealthy();
  story.Wait(Millis(300));
  story.Isolate(story.node('b'));
  const WriteId write = story.Store();

  story.Isolate(master);
  for (size_t i = 0; i < backups.size(); ++i) {
    story.sentinels()[i].Kill();
    story.sentinels()[i].disk = backups[i];
  }
  story.Isolate(story.node('b'), -1);
  story.Start();
  story.Wait(Seconds(5));
  EXPECT_THAT(story.View(story.Follower()).waiting_for, HasSubstr("every member"));
  story.world().Heal();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Sharding, AnEnsembleRestoredFromOldFilesTakesTheMapFromTheNodes) {
  ShardedStory story;
  std::vector<v1::SentinelState> backups;
  for (const SimSentinel& sentinel : story.sentinels()) backups.push_back(sentinel.disk);
  EXPECT_EQ(story.Ask(story.Follower(), story.Reshard({"g2"}, {kGroup})), "");
  story.Check();
  story.Master(1)->Kill();
  story.Check();
  const std::string layout = story.Layout();

  for (size_t i = 0; i < backups.size(); ++i) {
    story.sentinels()[i].Kill();
    story.sentinels()[i].disk = backups[i];
  }
  story.Start();
  story.Check();
  EXPECT_EQ(story.Layout(), layout);
  story.Master(2)->Kill();
  story.Check();
}

TEST(Sharding, ANodeWithoutClusterModeIsReportedAndNeverServes) {
  ShardedStory story;
  SimNode& replica = story.node('b');
  replica.Kill();
  replica.config.slot_oracle = nullptr;
  replica.Start();
  story.AwaitHealthy();
  EXPECT_THAT(story.View(story.Follower()).problems,
              testing::Contains(HasSubstr("cluster-enabled")));
  EXPECT_THAT(story.Ask(story.Follower(), FailOver()), HasSubstr("NOGOODSLAVE"));
  story.Master()->Kill();
  story.Wait(Seconds(5));
  EXPECT_EQ(story.Master(), nullptr);
}

TEST(Plans, AnySequenceOfPlansIsBalancedAndMovesNoSlotInVain) {
  Random random(1);
  v1::ShardMap map;
  map.add_shards()->set_group("first");
  *map.mutable_shards(0)->add_slots() = MakeSlotRange(0, kSlotCount - 1);
  for (int round = 0; round < 200; ++round) {
    std::vector<std::string> leaving;
    for (uint64_t i = random.Below(3); i > 0; --i) {
      map.add_shards()->set_group(fmt::format("{}.{}", round, i));
    }
    if (map.shards_size() > 1 && random.Below(4) != 0) {
      leaving.push_back(map.shards(static_cast<int>(random.Below(map.shards_size()))).group());
    }
    const Transfers plan = PlanBalance(map.shards(), leaving);
    for (const v1::Transfer& transfer : plan) {
      ASSERT_EQ(std::ranges::count(plan, transfer.target(), &v1::Transfer::source), 0);
      SlotRanges& source = *FindShard(&map, transfer.source())->mutable_slots();
      ASSERT_TRUE(HoldsSlots(source, transfer.slots()));
      RemoveSlots(source, transfer.slots());
      AddSlots(*FindShard(&map, transfer.target())->mutable_slots(), transfer.slots());
    }
    EraseIf(map.mutable_shards(),
            [&](const auto& each) { return redoubt::Contains(leaving, each.group()); });
    for (v1::Shard& shard : *map.mutable_shards()) {
      if (shard.nodes().empty()) shard.add_nodes();
      ASSERT_LE(CountSlots(shard.slots()) - kSlotCount / map.shards_size(), 1U);
    }
    ASSERT_TRUE(IsWellFormed(map));
    ASSERT_TRUE(PlanBalance(map.shards(), {}).empty());
  }
}

TEST(Sharding, SlotsMoveThoughTheLeaderCannotReachAMaster) {
  ShardedStory story;
  const SimSentinel& leader = *story.Leader();
  story.world().Cut(leader, *story.Master(), Plane::kBoth);
  story.world().Cut(*story.Master(), leader, Plane::kBoth);
  story.Wait(Seconds(2));
  EXPECT_EQ(story.Ask(story.Follower(), story.Move(0, 0, "g1")), "");
  EXPECT_TRUE(story.Eventually([&] { return story.Owner(0) == story.Master(1); }));
}

}  // namespace
}  // namespace redoubt::sim
