#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

// Other tests rely on the digest to tell whether two nodes hold the same data.
class DebugCommands : public CommandTest {
 protected:
  std::string DigestAfter(const std::string& commands) {
    Check("FLUSHALL; SELECT 0; " + commands);
    return Must("DEBUG DIGEST").text;
  }
};

TEST_F(DebugCommands, AnyDifferenceInDataChangesTheDigest) {
  const std::string stream = "XADD k 1 a b; XGROUP CREATE k g 0";
  Texts digests;
  for (const std::string& commands : Texts{"SET k a",
                                           "SET k b",
                                           "SET j a",
                                           "SELECT 1; SET k a",
                                           "SET k a EXAT 5000000000",
                                           "SET k a EXAT 5000000001",
                                           "RPUSH k a",
                                           "SADD k a",
                                           "RPUSH k a b",
                                           "RPUSH k b a",
                                           "RPUSH k ab",
                                           "SADD k a b",
                                           "HSET k a b",
                                           "HSET k b a",
                                           "HSET k a 1 b 2",
                                           "HSET k a 2 b 1",
                                           "ZADD k 1 a",
                                           "ZADD k 2 a",
                                           "XADD k 1 a b",
                                           "XADD k 2 a b",
                                           stream,
                                           stream + "; XREADGROUP GROUP g ann STREAMS k >",
                                           stream + "; XREADGROUP GROUP g ann NOACK STREAMS k >",
                                           "MSET a 1 b 2",
                                           "MSET a 2 b 1"}) {
    digests.push_back(DigestAfter(commands));
    ASSERT_EQ(CountDistinct(digests), digests.size()) << commands;
  }
}

TEST_F(DebugCommands, EncodingsAndOrderLeaveTheDigestAlone) {
  const std::string compact =
      DigestAfter("SADD s 1 2; HSET h a 1 b 2; ZADD z 1 a; RPUSH l a b; SET n 12");
  for (const char* name :
       {"set-max-intset-entries", "set-max-listpack-entries", "hash-max-listpack-entries",
        "zset-max-listpack-entries", "list-max-listpack-size"})
    Must({"CONFIG", "SET", name, "0"});
  EXPECT_EQ(DigestAfter("SET n 1; APPEND n 2; LPUSH l b a; ZADD z 1 a; HSET h b 2 a 1; SADD s 2 1"),
            compact);
  Check(R"(
    DEBUG HTSTATS-KEY h   => ... number of elements: 2\x0a...
    DEBUG OBJECT l        => ... ql_nodes:2 ...
  )");
}

TEST_F(DebugCommands, PopulateLeavesExistingKeys) {
  Check(R"(
    SET p:0 mine; DEBUG POPULATE 3 p 9
    MGET p:0 p:2 p:3   => ["mine", "value:2\x00\x00", nil]
  )");
}

TEST_F(DebugCommands, PauseCronStopsPeriodicWork) {
  StartNode("--save 1 1 --timeout 1 --hz 100");
  Check(R"(
    DEBUG PAUSE-CRON 1   => +OK
    idle: SET k v PX 1
  )");
  for (int i = 0; i < 50; ++i) Advance(Millis(100));
  Check("idle: PING => +PONG");
  EXPECT_EQ(InfoNumber("expired_keys"), 0);
  EXPECT_EQ(InfoNumber("rdb_saves"), 0);
  Must("DEBUG PAUSE-CRON 0");
  EXPECT_TRUE(AdvanceUntil([this] {
    return InfoNumber("expired_keys") == 1 && InfoNumber("rdb_saves") > 0 &&
           Named("idle").IsClosed();
  }));
}

}  // namespace
}  // namespace redoubt
