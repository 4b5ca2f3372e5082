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

TEST(Features, AStockReplicaHasNone) {
  Story story({}, [](Story& each) { each.node('c').config.stock = true; });
  SimNode& master = story.AwaitHealthy();
  story.Wait(Seconds(1));
  EXPECT_EQ(master.plane()->assignment().features, FeatureSet());
}

TEST(Zones, ReachEverySentinel) {
  Story story({});
  story.AwaitHealthy().config.zone = "north";
  EXPECT_TRUE(
      story.Eventually([&] { return story.View(story.Follower()).master.zone == "north"; }));
}

}  // namespace
}  // namespace redoubt::sim
