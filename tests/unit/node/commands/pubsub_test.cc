#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Channels : public CommandTest {};

TEST_F(Channels, MessageReachesChannelsAndPatternsButNotShardChannels) {
  Check(R"(
    a: SUBSCRIBE news            => ["subscribe", "news", 1]
    b: HELLO 3; PSUBSCRIBE n*    => >["psubscribe", "n*", 1]
    b: SSUBSCRIBE news           => >["ssubscribe", "news", 1]
    PUBLISH news one             => 2
    SPUBLISH news two            => 1
    a:                           => ["message", "news", "one"]
    a:                           => (nothing)
    b:                           => >["pmessage", "n*", "news", "one"]
    b:                           => >["smessage", "news", "two"]
    PUBSUB NUMSUB news other     => ["news", 1, "other", 0]
    PUBSUB NUMPAT                => 1
    PUBSUB SHARDCHANNELS n*      => ["news"]
  )");
}

TEST_F(Channels, Resp2SubscriberIsLimitedUntilItsLastSubscriptionEnds) {
  Check(R"(
    SUBSCRIBE news
    GET key        => -ERR Can't execute 'get': only ...
    PING there     => ["pong", "there"]
    PUNSUBSCRIBE   => ["punsubscribe", nil, 1]
    UNSUBSCRIBE    => ["unsubscribe", "news", 0]
    GET key        => nil
  )");
}

TEST_F(Channels, MessageToOneselfFollowsTheWholeReply) {
  Check(R"(
    HELLO 3; SUBSCRIBE news
    MULTI; PUBLISH news hi; PING; EXEC   => [1, +PONG]
                                         => >["message", "news", "hi"]
  )");
}

TEST_F(Channels, SubscriptionsEndWithTheConnection) {
  Check(R"(
    a: SUBSCRIBE news
    PUBSUB CHANNELS   => ["news"]
  )");
  Named("a").Close();
  Check("PUBSUB CHANNELS => []");
}

}  // namespace
}  // namespace redoubt
