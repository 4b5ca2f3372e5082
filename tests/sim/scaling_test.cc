// Groups that grow and shrink under `expected-nodes`, with no operator to forget a node.
#include "tests/sim/story.h"

namespace redoubt::sim {
namespace {

void ExpectNodes(Story& story, uint32_t count) {
  v1::Command command = CommandFor();
  command.mutable_set()->mutable_settings()->set_expected_nodes(count);
  ASSERT_EQ(story.Ask(story.sentinel(1), command), "");
}

size_t ListedNodes(Story& story) { return story.View(story.sentinel(1)).replicas.size() + 1; }

TEST(Scaling, RemovedNodesAreForgottenEvenTheMasterAndJoinAgainWithTheirOldDisks) {
  Story story({.nodes = 5, .sync = true, .persistence = Persistence::kSnapshots});
  SimNode& old_master = story.AwaitHealthy();
  ExpectNodes(story, 3);
  const WriteId before = story.Store();
  old_master.Terminate();
  story.node('e').Kill();
  ASSERT_TRUE(story.Eventually([&] { return ListedNodes(story) == 3; }));
  EXPECT_TRUE(story.AwaitHealthy().Has(before));

  const WriteId meanwhile = story.Store();
  story.Start();
  story.AwaitHealthy();
  EXPECT_EQ(ListedNodes(story), 5U);
  EXPECT_TRUE(old_master.Has(meanwhile));
}

TEST(Scaling, ANodeThatIsDownStaysListedWhileTheGroupIsShortOfNodes) {
  Story story({});
  story.AwaitHealthy();
  story.node('c').Kill();
  story.Wait(Seconds(10));
  EXPECT_EQ(ListedNodes(story), 3U);
  ExpectNodes(story, 3);
  story.Wait(Seconds(10));
  EXPECT_EQ(ListedNodes(story), 3U);
  ExpectNodes(story, 2);
  EXPECT_TRUE(story.Eventually([&] { return ListedNodes(story) == 2; }));
}

TEST(Scaling, NewNodesDoNotCountWhileTheDataIsOnNodesThatAreDown) {
  Story story({.nodes = 2, .sync = true, .persistence = Persistence::kSnapshots});
  story.AwaitHealthy();
  ExpectNodes(story, 2);
  const WriteId write = story.Store();
  for (SimNode& node : story.nodes()) node.Terminate();
  story.Wait(Seconds(3));
  story.AddNode().Start();
  story.AddNode().Start();
  story.Wait(Seconds(20));
  EXPECT_EQ(story.Master(), nullptr);
  story.Start();
  EXPECT_TRUE(story.AwaitHealthy().Has(write));
}

TEST(Scaling, AMasterThatIsForgottenWhileCutOffServesNothingAndReturnsAsAReplica) {
  Story story({.sync = true});
  SimNode& old_master = story.AwaitHealthy();
  ExpectNodes(story, 2);
  story.Isolate(old_master);
  ASSERT_TRUE(story.Eventually([&] { return ListedNodes(story) == 2; }));
  const WriteId write = story.Store();
  EXPECT_NE(story.Write(old_master), Outcome::kAcknowledged);
  story.Isolate(old_master, -1);
  EXPECT_NE(&story.AwaitHealthy(), &old_master);
  EXPECT_TRUE(old_master.Has(write));
}

}  // namespace
}  // namespace redoubt::sim
