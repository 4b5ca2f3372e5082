#include <fmt/format.h>

#include "tests/unit/node/test_node.h"

namespace redoubt {
namespace {

class MasterAndReplica : public NodeTest {
 protected:
  void SetUp() override {
    ASSERT_THAT(master_.Run("SET before snapshot"), IsOk());
    ASSERT_THAT(replica_.Run(fmt::format("REPLICAOF 127.0.0.1 {}", master_.Port())), IsOk());
    ASSERT_TRUE(AwaitSameOffset());
  }

  bool AwaitSameOffset() {
    return AdvanceUntil([this] {
      return replica_.Info("master_link_status") == "up" &&
             master_.Info("slave0").find("state=online") != std::string::npos &&
             replica_.Info("master_repl_offset") == master_.Info("master_repl_offset");
    });
  }

  TestNode& master_ = StartNode("--repl-diskless-sync-delay 0");
  TestNode& replica_ = StartNode();
};

TEST_F(MasterAndReplica, ReplicaGetsTheSnapshotAndThenTheStream) {
  EXPECT_THAT(replica_.Run("GET before"), IsBulk("snapshot"));
  master_.Run("SADD set a b c");
  master_.Run("SPOP set");
  ASSERT_TRUE(AwaitSameOffset());
  EXPECT_THAT(replica_.Run("SCARD set"), IsInteger(2));
  EXPECT_THAT(replica_.Run("DEBUG DIGEST"), Is(Show(master_.Run("DEBUG DIGEST"))));
  EXPECT_THAT(replica_.Run("SET k v"), IsError("READONLY"));
}

TEST_F(MasterAndReplica, KeyExpiresOnBothAtTheSameMoment) {
  master_.Run("SET k v EX 10");
  ASSERT_TRUE(AwaitSameOffset());
  EXPECT_THAT(replica_.Run("PEXPIRETIME k"), Is(Show(master_.Run("PEXPIRETIME k"))));
  Advance(Seconds(11));
  EXPECT_THAT(replica_.Run("GET k"), IsNil());
  EXPECT_TRUE(AdvanceUntil([this] { return replica_.Run("DBSIZE").integer == 1; }));
}

TEST_F(MasterAndReplica, BrokenLinkResumesWithoutASnapshot) {
  EXPECT_THAT(master_.Run("CLIENT KILL TYPE replica"), IsInteger(1));
  master_.Run("SET missed 1");
  ASSERT_TRUE(AwaitSameOffset());
  EXPECT_THAT(replica_.Run("GET missed"), IsBulk("1"));
  EXPECT_EQ(master_.Info("sync_full"), "1");
  EXPECT_EQ(master_.Info("sync_partial_ok"), "1");
}

TEST_F(MasterAndReplica, WaitForTooManyReplicasEndsAtItsTimeout) {
  TestClient writer = master_.Connect();
  writer.Run("SET k v");
  EXPECT_THAT(writer.Run("WAIT 1 0"), IsInteger(1));
  writer.Send("WAIT 2 5000");
  Advance(Millis(4999));
  EXPECT_FALSE(writer.HasReply());
  Advance(Millis(1));
  EXPECT_THAT(writer.Read(), IsInteger(1));
}

TEST_F(MasterAndReplica, PromotedReplicaKeepsItsDataAndTakesWrites) {
  EXPECT_THAT(replica_.Run("REPLICAOF NO ONE"), IsOk());
  EXPECT_THAT(replica_.Run("APPEND before s"), IsInteger(9));
  EXPECT_THAT(master_.Run("GET before"), IsBulk("snapshot"));
  EXPECT_EQ(replica_.Info("master_replid2"), master_.Info("master_replid"));
}

}  // namespace
}  // namespace redoubt
