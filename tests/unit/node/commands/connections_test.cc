#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Connections : public CommandTest {};

TEST_F(Connections, LimitsAreTighterUntilAuth) {
  StartNode("--requirepass secret");
  Check(R"(
    stranger: GET key      => -NOAUTH Authentication required.
    stranger: AUTH wrong   => -WRONGPASS ...
  )");
  Named("stranger").SendBytes("*2\r\n$4\r\nAUTH\r\n$20000\r\n");
  Check("stranger: => -ERR Protocol error: unauthenticated bulk length");
  Check("eager: AUTH secret; SET key " + std::string(20'000, 'x') + " => +OK");
}

TEST_F(Connections, HelloLogsInNamesAndSwitchesProtocolOrDoesNothing) {
  StartNode("--requirepass secret");
  Check(R"(
    HELLO 3                      => -NOAUTH ...
    HELLO 4                      => -NOPROTO ...
    HELLO 3 AUTH default wrong   => -WRONGPASS ...
  )");
  const RespValue hello = Must("HELLO 3 AUTH default secret SETNAME me");
  EXPECT_EQ(hello.type, RespValue::Type::kMap);
  EXPECT_THAT(FieldOf(hello, "proto"), IsInteger(3));
  EXPECT_THAT(FieldOf(hello, "role"), IsBulk("master"));
  EXPECT_THAT(FieldOf(hello, "mode"), IsBulk("standalone"));
  Check(R"(
    CLIENT GETNAME   => "me"
    RESET            => +RESET
    PING             => -NOAUTH ...
  )");
}

TEST_F(Connections, IdleClientIsClosedButNotAWaitingOne) {
  StartNode("--timeout 1");
  Check(R"(
    waiting: BLPOP jobs 0   => (waits)
    idle:                   => (nothing)
  )");
  ASSERT_TRUE(AdvanceUntil([this] { return Named("idle").IsClosed(); }));
  Check(R"(
    late: RPUSH jobs one
    waiting:   => ["jobs", "one"]
  )");
}

}  // namespace
}  // namespace redoubt
