#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class SortedSets : public CommandTest {};

TEST_F(SortedSets, EachCommandCausesItsEventsAndNoOthers) {
  CheckEvents(R"(
    ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g             => zadd:z
    ZADD z 1 a
    ZADD missing XX 1 a
    ZADD z INCR 0.1 a                              => zincr:z
    ZINCRBY z 0 a
    ZREM z absent
    ZREM z g                                       => zrem:z
    SADD s a b x                                   => sadd:s
    ZUNIONSTORE d 2 z s WEIGHTS 0.1 3              => zunionstore:d
    ZINTERSTORE d 2 d z                            => zinterstore:d
    ZDIFFSTORE d 2 d s                             => zdiffstore:d
    ZDIFFSTORE d 2 d d                             => del:d
    ZRANGESTORE d z [b [e BYLEX                    => zrangestore:d
    ZRANGESTORE d z + - BYLEX                      => del:d
    ZRANGESTORE d z 0 -1                           => zrangestore:d
    ZREMRANGEBYSCORE d 1 2                         => zremrangebyscore:d
    ZREMRANGEBYLEX d [d [e                         => zremrangebylex:d
    ZREMRANGEBYRANK d 0 -1                         => zremrangebyrank:d del:d
    ZPOPMIN z 0
    ZPOPMIN z                                      => zpopmin:z
    BZPOPMAX missing z 0                           => zpopmax:z
    ZMPOP 1 z MIN COUNT 2                          => zpopmin:z
    BZMPOP 0 1 z MAX COUNT 9                       => zpopmax:z del:z
    GEOADD g 13.4 38.1 west 15.1 37.5 east 14 38 between   => zadd:g
    GEORADIUS g 15 37 900 km COUNT 2 ANY STORE d   => georadiusstore:d
    GEOSEARCHSTORE d g FROMMEMBER east BYBOX 900 900 mi STOREDIST   => geosearchstore:d
    GEOSEARCHSTORE d g FROMLONLAT 0 0 BYRADIUS 1 m   => del:d
  )");
}

TEST_F(SortedSets, WaitersAreServedInTheOrderTheyCame) {
  Check(R"(
    a: BZPOPMIN other z 0            => (waits)
    b: HELLO 3; BZPOPMAX z 0         => (waits)
    c: BZMPOP 0 1 z MIN COUNT 5      => (waits)
    d: BZPOPMIN z 0                  => (waits)
    ZADD z 1 a 2 b 3 c               => 3
    a:                               => ["z", "a", "1"]
    b:                               => ["z", "c", ,3]
    c:                               => ["z", [["b", "2"]]]
    GEOADD z 0 0 late
    d:                               => ["z", "late", ...]
  )");
}

TEST_F(SortedSets, WaiterIgnoresOtherTypesAndWakesForAStoredResult) {
  Check(R"(
    waiter: BZPOPMIN z 0    => (waits)
    SADD z a
    INFO clients            => ...blocked_clients:1\x0d...
    ZUNIONSTORE z 1 z
    waiter:                 => ["z", "a", "1"]
  )");
}

TEST_F(SortedSets, EncodingChangesJustPastEachThreshold) {
  for (int i = 0; i < 128; ++i) Must(fmt::format("ZADD many {0} {0}", i));
  Must({"ZADD", "long", "1", std::string(64, 'x')});
  for (const std::string key : {"many", "long"}) {
    Check(fmt::format(R"(
      OBJECT ENCODING {0}                                 => "listpack"
      ZADD {0} -1 {1}; ZPOPMIN {0}; OBJECT ENCODING {0}   => "skiplist"
      ZUNIONSTORE {0} 1 {0}; OBJECT ENCODING {0}          => "listpack"
    )",
                      key, key == "many" ? "128" : std::string(65, 'x')));
  }
}

TEST_F(SortedSets, RandomMembersAreFairAndComeWithTheirScores) {
  Must("HELLO 3");
  for (const int size : {10, 200}) {
    for (int i = 0; i < size; ++i) Must(fmt::format("ZADD z {0} {0}", i));
    for (const int count : {1, 5, -5, -400}) {
      const std::string command = fmt::format("ZRANDMEMBER z {} WITHSCORES", count);
      SCOPED_TRACE(fmt::format("{} of {}", command, size));
      std::map<std::string, int> times;
      for (const RespValue& sample : Pipeline(Texts(50 * size / std::abs(count), command))) {
        ASSERT_EQ(std::ssize(sample.elements), std::abs(count));
        Texts members;
        for (const RespValue& pair : sample.elements) {
          members.push_back(pair.elements.at(0).text);
          ASSERT_EQ(Show(pair.elements.at(1)), "," + members.back());
          ASSERT_LT(++times[members.back()], 120);
        }
        ASSERT_TRUE(count < 0 || CountDistinct(members) == members.size());
      }
      EXPECT_EQ(std::ssize(times), size);
    }
  }
}

TEST_F(SortedSets, AbsurdCountIsRefusedOrCostsNoMoreThanTheSet) {
  Check(R"(
    ZADD z 1 a
    ZRANDMEMBER z -1099511627776        => -ERR value is out of range
    ZRANDMEMBER z 4611686018427387904   => ["a"]
    ZUNION 4611686018427387904 z        => -ERR syntax error
    ZPOPMIN z 4611686018427387904       => ["a", "1"]
  )");
}

TEST_F(SortedSets, ScanSeesEveryMemberThatStaysWhileTheSetGrows) {
  const auto add_500 = [this](const std::string& prefix) {
    Texts words;
    for (const std::string& i : Numbered("", 500)) words.insert(words.end(), {i, prefix + i});
    Must(With("ZADD z", words));
  };
  add_500("old ");
  Texts seen;
  std::string cursor = "0";
  do {
    const RespValue reply = Must({"ZSCAN", "z", cursor, "MATCH", "old *", "COUNT", "50"});
    cursor = reply.elements.at(0).text;
    const Texts found = TextsOf(reply.elements.at(1));
    for (size_t i = 0; i < found.size(); i += 2) seen.push_back(found[i]);
    if (Must("ZCARD z").integer < 5000) add_500("new " + cursor + " ");
  } while (cursor != "0");
  EXPECT_EQ(CountDistinct(seen), 500u);
}

TEST_F(SortedSets, LargeSetKeepsItsOrderAndCostsUnder100BytesAMember) {
  Dice dice(2);
  std::map<std::string, int> scores;
  for (int batch = 0; batch < 10; ++batch) {
    Texts words;
    for (int i = 0; i < 4000; ++i) {
      const std::string member = fmt::format("{:016}", dice.Below(20'000));
      scores[member] = dice.Below(3000);
      words.insert(words.end(), {std::to_string(scores[member]), member});
    }
    Must(With("ZADD z", words));
  }
  std::vector<Texts> by_score(3000);
  for (const auto& [member, score] : scores) by_score[score].push_back(member);
  Texts ordered;
  for (const Texts& tied : by_score) ordered.insert(ordered.end(), tied.begin(), tied.end());
  EXPECT_EQ(TextsOf(Run("ZRANGE z 0 -1")), ordered);
  EXPECT_THAT(Run({"ZREVRANK", "z", ordered[ordered.size() - 7000]}), IsInteger(6999));
  const int64_t bytes = Must("MEMORY USAGE z SAMPLES 0").integer;
  EXPECT_GT(bytes, 32 * std::ssize(ordered));
  EXPECT_LT(bytes, 100 * std::ssize(ordered));
}

// Requests for a set this large are looked at ahead of their turn, however they are formed.
TEST_F(SortedSets, PipelinedRequestsForAHugeSetRunAsTheyWouldAlone) {
  Must({"EVAL", "for i = 1, 50000 do redis.call('ZADD', 'z', i, i) end", "0"});
  const std::vector<RespValue> replies =
      Pipeline({"ZADD z -inf 7", "ZADD z CH inf 8", "ZADD z 9.5 new", "ZCARD z", "ZRANK z new",
                "ZREVRANK z 8", "DEL z", "ZADD z 1 7", "ZCARD z"});
  std::vector<int64_t> numbers;
  for (const RespValue& reply : replies) numbers.push_back(reply.integer);
  EXPECT_THAT(numbers, testing::ElementsAre(0, 1, 1, 50001, 8, 0, 1, 1, 1));
}

}  // namespace
}  // namespace redoubt
