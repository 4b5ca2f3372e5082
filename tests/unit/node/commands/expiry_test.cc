#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Expiry : public CommandTest {};

TEST_F(Expiry, KeyLastsThroughItsLastMillisecond) {
  Must("SET k v EX 5");
  EXPECT_THAT(Run("PEXPIRETIME k"), IsInteger(FakeClock::kStart + 5000));
  Advance(Millis(3400));
  Check(R"(
    TTL k    => 2
    PTTL k   => 1600
  )");
  Advance(Millis(1600));
  EXPECT_THAT(Run("GET k"), IsBulk("v"));
  Advance(Millis(1));
  EXPECT_THAT(Run("GET k"), IsNil());
}

TEST_F(Expiry, ConditionsTreatNoDeadlineAsTheLatest) {
  Check(R"(
    EXPIRE k 10         => 0
    SET k v
    EXPIRE k 10 XX      => 0
    EXPIRE k 10 GT      => 0
    EXPIRE k 10 LT      => 1
    EXPIRE k 20 NX      => 0
    EXPIRE k 20 LT      => 0
    EXPIRE k 20 GT      => 1
    TTL k               => 20
    EXPIREAT k 1        => 1
    DBSIZE              => 0
  )");
}

TEST_F(Expiry, DeadlineSurvivesAChangeButNotAReplacement) {
  Check(R"(
    SET k 1 EX 10; INCR k; APPEND k 0; TTL k   => 10
    SET k 2 KEEPTTL; TTL k                     => 10
    SET k 3; TTL k                             => -1
    GETEX k EX 7; TTL k                        => 7
    PERSIST k                                  => 1
    PERSIST k                                  => 0
    SET k 4 EX 0                               => -ERR invalid expire time in 'set' command
  )");
}

TEST_F(Expiry, ExpiredKeyIsGoneForEveryReaderBeforeItIsRemoved) {
  Check("DEBUG SET-ACTIVE-EXPIRE 0; SET key value PX 1");
  Advance(Seconds(1));
  Check(R"(
    KEYS *    => []
    DBSIZE    => 1
    TTL key   => -2
    DBSIZE    => 0
  )");
}

TEST_F(Expiry, KeysThatNobodyReadsAreRemovedInEveryDatabase) {
  StartNode("--notify-keyspace-events Ex");
  Texts commands = Numbered("SET key:", 5000);
  for (std::string& command : commands) command += " 1 PX 20";
  Pipeline(commands);
  Check(R"(
    listener: SUBSCRIBE __keyevent@15__:expired
    SET lasting 1 EX 1000
    other: SELECT 15; PSETEX far 20 1
  )");
  ASSERT_TRUE(AdvanceUntil([this] { return InfoNumber("expired_keys") == 5001; }));
  Check(R"(
    listener:   => ["message", "__keyevent@15__:expired", "far"]
    KEYS *      => ["lasting"]
  )");
}

}  // namespace
}  // namespace redoubt
