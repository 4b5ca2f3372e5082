#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class ClientCommands : public CommandTest {};

TEST_F(ClientCommands, ListAndKillGoByType) {
  Check("subscriber: PSUBSCRIBE a*");
  const std::string listed = Must("CLIENT LIST TYPE pubsub").text;
  EXPECT_EQ(listed.find('\n'), listed.size() - 1) << listed;
  Check(R"(
    CLIENT LIST TYPE pubsub    => ... flags=PU ... psub=1 ...
    CLIENT KILL TYPE replica   => 0
    CLIENT KILL TYPE pubsub    => 1
    subscriber:                => (closed)
  )");
}

TEST_F(ClientCommands, ClientThatKillsItselfGetsTheReply) {
  Check(fmt::format(R"(
    CLIENT KILL ID {0}             => 0
    CLIENT KILL ID {0} SKIPME no   => 1
                                   => (closed)
  )",
                    Must("CLIENT ID").integer));
}

TEST_F(ClientCommands, Names) {
  Check(R"(
    CLIENT GETNAME                      => nil
    CLIENT SETNAME a
    CLIENT SETNAME "b flags=M"          => -... cannot contain spaces...
    CLIENT GETNAME                      => "a"
    CLIENT SETNAME ""; CLIENT GETNAME   => nil
  )");
}

TEST_F(ClientCommands, ReplyOffAndSkip) {
  Check(R"(
    CLIENT REPLY SKIP   => (nothing)
    INCR n              => (nothing)
    INCR n              => 2
    CLIENT REPLY OFF    => (nothing)
    INCR n              => (nothing)
    NOSUCH              => (nothing)
    CLIENT REPLY SKIP   => (nothing)
    INCR n              => (nothing)
    INCR n              => (nothing)
    CLIENT REPLY ON     => +OK
    GET n               => "5"
  )");
}

TEST_F(ClientCommands, WritePauseHoldsWritesAndExpiryButNotReads) {
  const int64_t writer = Named("writer").Run("CLIENT ID").integer;
  Check(R"(
    SET brief 1 PX 1; CLIENT PAUSE 600000 WRITE
    writer: SET k v   => (waits)
  )");
  Advance(Seconds(1));
  Check(fmt::format(R"(
    GET brief            => nil
    GET k                => nil
    DBSIZE               => 1
    CLIENT LIST ID {0}   => ... flags=bU ...
    CLIENT UNBLOCK {0}   => 0
    CLIENT UNPAUSE
    writer:              => +OK
  )",
                    writer));
  EXPECT_TRUE(AdvanceUntil([this] { return InfoNumber("expired_keys") == 1; }));
}

TEST_F(ClientCommands, FullPauseHoldsReadsUntilItEnds) {
  Check("CLIENT PAUSE 200; GET k => (nothing)");
  Advance(Millis(199));
  Check("=> (nothing)");
  Advance(Millis(2));
  Check("=> nil");
}

}  // namespace
}  // namespace redoubt
