#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class ClientCaching : public CommandTest {
 protected:
  // The keys of all the pushes that have come so far.
  Texts Invalidated(const std::string& name) {
    Texts keys;
    for (TestClient& client = Named(name); client.HasReply();) {
      const RespValue push = client.Read();
      EXPECT_TRUE(Show(push).starts_with(R"(>["invalidate", [)")) << Show(push);
      for (const std::string& key : TextsOf(push.elements.at(1))) keys.push_back(key);
    }
    return keys;
  }
};

TEST_F(ClientCaching, KeyThatWasReadIsInvalidatedOnce) {
  Check(R"(
    reader: HELLO 3; CLIENT TRACKING on; MGET a b
    SET a 1; SET a 2; SET other 1
    reader:   => >["invalidate", ["a"]]
    reader:   => (nothing)
    reader: CLIENT TRACKING off
    SET b 1
    reader:   => (nothing)
  )");
}

TEST_F(ClientCaching, PushNeverLandsInsideAReply) {
  Check(R"(
    HELLO 3; CLIENT TRACKING on
    MULTI; GET a; SET a 1; GET a; EXEC   => [nil, +OK, "1"]
                                         => >["invalidate", ["a"]]
                                         => (nothing)
  )");
}

TEST_F(ClientCaching, InvalidationComesBeforeAnyReplyThatShowsTheChange) {
  Check("HELLO 3; CLIENT TRACKING on");
  Named("").SendBytes("GET a\r\nSET a 1\r\nGET a\r\n");
  Check(R"(
    => nil
    => +OK
    => >["invalidate", ["a"]]
    => "1"
  )");
}

TEST_F(ClientCaching, ExpiryAndFlushesInvalidate) {
  Check("reader: HELLO 3; CLIENT TRACKING on NOLOOP; MULTI; SET a 1 PX 20; GET a; EXEC");
  Advance(Seconds(1));
  Check(R"(
    reader:   => >["invalidate", ["a"]]
    FLUSHALL
    reader:   => >["invalidate", nil]
    reader:   => (nothing)
  )");
}

TEST_F(ClientCaching, NoLoopHidesOnlyTheClientsOwnWrites) {
  Check(R"(
    reader: HELLO 3; CLIENT TRACKING on NOLOOP; MGET a b; SET a 1
    SET b 1
  )");
  EXPECT_EQ(Invalidated("reader"), Texts{"b"});
}

TEST_F(ClientCaching, OptInAndOptOutApplyToTheNextCommandOrTransaction) {
  Check(R"(
    in: HELLO 3; CLIENT TRACKING on OPTIN
    in: CLIENT CACHING yes; GET a; GET b; CLIENT CACHING yes; MULTI; GET c; GET d; EXEC
    out: HELLO 3; CLIENT TRACKING on OPTOUT
    out: CLIENT CACHING no; GET a; GET b; CLIENT CACHING no; MULTI; GET c; GET d; EXEC
    MSET a 1 b 1 c 1 d 1
  )");
  EXPECT_EQ(Invalidated("in"), (Texts{"a", "c", "d"}));
  EXPECT_EQ(Invalidated("out"), Texts{"b"});
}

TEST_F(ClientCaching, BroadcastGoesByPrefixWithoutARead) {
  Check(R"(
    reader: HELLO 3; CLIENT TRACKING on BCAST PREFIX user: PREFIX job: NOLOOP; SET user:own 1
    MSET user:1 1 user:2 1 user:1 2 use 1 job: 1
  )");
  EXPECT_EQ(Sorted(Invalidated("reader")), (Texts{"job:", "user:1", "user:2"}));
}

TEST_F(ClientCaching, Resp2IsServedThroughASubscriber) {
  Must(fmt::format("CLIENT TRACKING on REDIRECT {}", Named("listener").Run("CLIENT ID").integer));
  Check(R"(
    listener: SUBSCRIBE __redis__:invalidate
    GET a       => nil
    SET a 1     => +OK
    PING        => +PONG
    listener:   => ["message", "__redis__:invalidate", ["a"]]
  )");
}

TEST_F(ClientCaching, LostRedirectIsReported) {
  Check(fmt::format(R"(
    reader: HELLO 3; CLIENT TRACKING on REDIRECT {0}; GET a; CLIENT KILL ID {0}
    SET a 1
    reader:                       => >["tracking-redir-broken", {0}]
    reader: CLIENT TRACKINGINFO   => %["flags", ~["on", "broken_redirect"], ...]
  )",
                    Named("listener").Run("CLIENT ID").integer));
}

TEST_F(ClientCaching, TableIsBoundedByInvalidatingEarly) {
  StartNode("--tracking-table-max-keys 10");
  Check("reader: HELLO 3; CLIENT TRACKING on");
  EXPECT_THAT(Named("reader").Run(With("EXISTS", Numbered("", 50))), IsInteger(0));
  ASSERT_TRUE(AdvanceUntil([this] { return InfoNumber("tracking_total_keys") == 10; }));
  EXPECT_EQ(CountDistinct(Invalidated("reader")), 40u);
}

TEST_F(ClientCaching, ResetAndDisconnectionEndTracking) {
  Check(R"(
    first: HELLO 3; CLIENT TRACKING on
    second: HELLO 3; CLIENT TRACKING on BCAST PREFIX a
  )");
  EXPECT_EQ(InfoNumber("tracking_clients"), 2);
  Check("first: RESET");
  Named("second").Close();
  EXPECT_EQ(InfoNumber("tracking_clients"), 0);
  EXPECT_EQ(InfoNumber("tracking_total_prefixes"), 0);
}

}  // namespace
}  // namespace redoubt
