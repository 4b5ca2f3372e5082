#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class HashExpiry : public CommandTest {
 protected:
  void InBothEncodings(const std::function<void()>& test) {
    for (const char* entries : {"512", "0"}) {
      SCOPED_TRACE(entries);
      Must({"CONFIG", "SET", "hash-max-listpack-entries", entries});
      Must("FLUSHALL");
      test();
    }
  }
  bool AwaitKeyCount(int64_t count) {
    return AdvanceUntil([&] { return Run("DBSIZE").integer == count; });
  }
  TestNode& StartReplica(std::string_view arguments = "") {
    Must("CONFIG SET repl-diskless-sync-delay 0");
    TestNode& replica = StartNode(arguments);
    replica.Run(fmt::format("REPLICAOF 127.0.0.1 {}", node().Port()));
    ExpectSameData(replica);
    return replica;
  }
  void ExpectSameData(TestNode& replica) {
    EXPECT_TRUE(AdvanceUntil([&] {
      return replica.Info("master_link_status") == "up" &&
             replica.Info("master_repl_offset") == node().Info("master_repl_offset");
    }));
    EXPECT_EQ(replica.Run("DEBUG DIGEST").text, Run("DEBUG DIGEST").text);
  }
};

TEST_F(HashExpiry, SetsReadsAndRemovesDeadlines) {
  InBothEncodings([&] {
    Check(R"(
      HSET h a 1 b 2 c 3
      HEXPIRE h 100 FIELDS 2 a none            => [1, -2]
      HEXPIRE missing 100 FIELDS 1 a           => [-2]
      HEXPIRE h 50 NX FIELDS 2 a b             => [0, 1]
      HEXPIRE h 70 GT FIELDS 3 a b c           => [0, 1, 0]
      HEXPIRE h 80 XX LT FIELDS 3 a b c        => [1, 0, 0]
      HPEXPIRE h 1100 LT FIELDS 1 c            => [1]
      HTTL h FIELDS 4 a b c none               => [80, 70, 2, -2]
      HPTTL h FIELDS 1 c                       => [1100]
      HPEXPIREAT h 4000000000001 FIELDS 1 c
      HEXPIRETIME h FIELDS 1 c                 => [4000000001]
      HPERSIST h FIELDS 3 c c none             => [1, -1, -2]
      HINCRBY h a 1; HINCRBYFLOAT h a 0.5
      HSET h b new
      HTTL h FIELDS 2 a b                      => [80, -1]
      HGETEX h EX 9 FIELDS 2 b none            => ["new", nil]
      HSETEX h FNX EX 5 FIELDS 2 b 1 d 1       => 0
      HSETEX h FXX KEEPTTL FIELDS 1 b kept     => 1
      HSETEX h NX FIELDS 1 d 1                 => 0
      HGETEX h PERSIST FIELDS 1 a              => ["2.5"]
      HTTL h FIELDS 3 a b d                    => [-1, 9, -2]
      HEXPIRE h 0 FIELDS 2 a a                 => [2, -2]
      HSCAN h 0 NOVALUES MATCH b               => ["0", ["b"]]
      HGETDEL h FIELDS 3 b b c                 => ["kept", nil, "3"]
      EXISTS h                                 => 0
    )");
  });
}

TEST_F(HashExpiry, BadInputChangesNothing) {
  Must("HSETEX h EX 100 FIELDS 1 a 1");
  const std::string digest = Run("DEBUG DIGEST").text;
  Check(R"(
    HEXPIRE h 9223372036854775807 FIELDS 1 a   => -ERR invalid expire time in 'hexpire' command
    HPEXPIREAT h 70368744177664 FIELDS 1 a     => -ERR invalid expire time in 'hpexpireat' command
    HGETEX h PX -1 FIELDS 1 a                  => -ERR invalid expire time, must be >= 0
    HEXPIRE h 0 FIELDS 2 a                     => -ERR The `numfields` parameter must match...
    HEXPIRE h 0 NX XX FIELDS 1 a               => -ERR NX and XX...
    HGETDEL h FIELDS 1 a b                     => -ERR The `numfields` parameter must match...
    HPERSIST h FIELDS 0 a                      => -ERR Number of fields must be a positive integer
    HSETEX new FIELDS 2 a 1                    => -ERR wrong number of arguments...
    HSETEX h FIELDS 4611686018427387905 a 2    => -ERR invalid number of fields
    HSETEX h EX 1 KEEPTTL FIELDS 1 a 2         => -ERR Only one of EX...
    SCAN 0 NOVALUES                            => -ERR NOVALUES option can only be used in HSCAN
  )");
  EXPECT_EQ(Run("DEBUG DIGEST").text, digest);
}

TEST_F(HashExpiry, NoCommandSeesAnExpiredField) {
  Must("DEBUG SET-ACTIVE-EXPIRE 0");
  InBothEncodings([&] {
    Must("HSETEX h PX 10 FIELDS 8 a 5 b 5 c 5 d 5 e 5 f 5 g 5 i 5");
    Must("HSETEX gone PX 10 FIELDS 1 a 5");
    Must("HSET h live 1");
    Advance(Millis(11));
    Check(R"(
      HLEN h                                   => 1
      HGETALL h                                => ["live", "1"]
      HSCAN h 0 COUNT 100                      => ["0", ["live", "1"]]
      HRANDFIELD h 5                           => ["live"]
      HRANDFIELD h -2                          => ["live", "live"]
      HRANDFIELD gone                          => nil
      HKEYS gone                               => []
      HMGET h a live                           => [nil, "1"]
      HINCRBY h b 1                            => 1
      HSET h c 1                               => 1
      HSETNX h d 1                             => 1
      HDEL h e                                 => 0
      HPERSIST h FIELDS 1 f                    => [-2]
      HRANDFIELD h -30 WITHVALUES
      HTTL h FIELDS 3 b c d                    => [-1, -1, -1]
      HEXISTS gone a; EXISTS gone              => 0
      RPUSH list h; SORT list BY nosort GET *->g => [nil]
    )");
    EXPECT_THAT(TextsOf(Run("HRANDFIELD h -100")), testing::Not(testing::Contains("i")));
  });
}

TEST_F(HashExpiry, FieldsExpireUnaskedWhereverTheirHashHasGone) {
  InBothEncodings([&] {
    Must("CONFIG RESETSTAT");
    Check(R"(
      HSETEX h EX 10 FIELDS 2 a 1 b 2
      COPY h copied; COPY h renamed; RENAME renamed new; COPY h moved; MOVE moved 1
      EXPIRE copied 1000; COPY h deleted; DEL deleted; COPY h replaced; SET replaced v
      COPY h later; HEXPIRE later 100 FIELDS 2 a b; COPY later sooner; HEXPIRE sooner 5 FIELDS 2 a b
      COPY h kept; HSET kept a 1 b 2; DEBUG RELOAD; SWAPDB 1 2; PERSIST copied
    )");
    EXPECT_THAT(node().Info("db0"), testing::EndsWith(",subexpiry=5"));
    Advance(Seconds(11));
    EXPECT_TRUE(AwaitKeyCount(3));
    EXPECT_EQ(Sorted(TextsOf(Run("KEYS *"))), (Texts{"kept", "later", "replaced"}));
    Advance(Seconds(90));
    EXPECT_TRUE(AwaitKeyCount(2));
    EXPECT_EQ(node().Info("db2"), "");
    EXPECT_EQ(node().Info("db0"), "keys=2,expires=0,avg_ttl=0");
    EXPECT_EQ(InfoNumber("expired_subkeys"), 12);
  });
}

TEST_F(HashExpiry, SubscribersAndWatchersHearOfChanges) {
  CheckEvents(R"(
    HSETEX h EX 10 FIELDS 3 a 1 b 2 c 3 => hset:h hexpire:h
    HPERSIST h FIELDS 1 a => hpersist:h
    HGETEX h PX 5 FIELDS 1 a => hexpire:h
    HEXPIRE h 0 FIELDS 1 a => hdel:h
    HGETDEL h FIELDS 2 b c => hdel:h del:h
  )");
  Check(R"(
    HSETEX h EX 10 FIELDS 1 a 1
    CONFIG SET notify-keyspace-events Khg
    fan: SUBSCRIBE __keyspace@0__:h
    watcher: WATCH h
  )");
  Advance(Seconds(11));
  Check(R"(
    fan: => ["message", "__keyspace@0__:h", "hexpired"]
    fan: => ["message", "__keyspace@0__:h", "del"]
    watcher: MULTI; PING; EXEC => *-1
  )");
}

TEST_F(HashExpiry, AReplicaHidesExpiredFieldsAndRemovesThemOnceItIsMaster) {
  Must("DEBUG SET-ACTIVE-EXPIRE 0");
  Must("HSETEX h EX 10 FIELDS 1 a 1");
  TestNode& replica = StartReplica();
  Advance(Seconds(11));
  EXPECT_THAT(replica.Run("HGET h a"), IsNil());
  EXPECT_THAT(replica.Run("HLEN h"), IsInteger(0));
  ExpectSameData(replica);
  EXPECT_THAT(replica.Run("DBSIZE"), IsInteger(1));
  replica.Run("REPLICAOF NO ONE");
  EXPECT_TRUE(AdvanceUntil([&] { return replica.Run("DBSIZE").integer == 0; }));
}

TEST_F(HashExpiry, AWritableReplicaRemovesItsOwnClientsFields) {
  TestNode& replica = StartReplica("--replica-read-only no");
  EXPECT_THAT(replica.Run("HSETEX h EX 1 FIELDS 1 a 1"), IsInteger(1));
  EXPECT_TRUE(AdvanceUntil([&] { return replica.Run("DBSIZE").integer == 0; }));
}

TEST_F(HashExpiry, ReplicaAndAofRepeatAnyMixOfCommandsAndExpiry) {
  StartNode("--appendonly yes --hash-max-listpack-entries 3");
  TestNode& replica = StartReplica();
  // "@" is a key, "?" a field, and "#" a digit from 1 to 5.
  const Texts patterns = {"HSETEX @ PX #0 FIELDS 2 ? # ? #",
                          "HSETEX @ FNX PX #00 FIELDS 1 ? #",
                          "HSET @ ? #",
                          "HSETEX @ KEEPTTL FIELDS 1 ? #",
                          "HSETEX @ FXX FIELDS 1 ? #",
                          "HSETEX @ PXAT 1 FIELDS 1 ? #",
                          "HPEXPIRE @ #0 GT FIELDS 2 ? ?",
                          "HPEXPIRE @ #0 NX FIELDS 1 ?",
                          "HPERSIST @ FIELDS 1 ?",
                          "HGETEX @ PX #0 FIELDS 1 ?",
                          "HGETDEL @ FIELDS 1 ?",
                          "HSETNX @ ? #",
                          "HINCRBY @ ? #",
                          "HINCRBYFLOAT @ ? #",
                          "HDEL @ ?",
                          "HGET @ ?",
                          "COPY @ @ REPLACE",
                          "RENAME @ @",
                          "PEXPIRE @ #00"};
  Dice dice(19);
  for (int step = 0; step < 1500; ++step) {
    std::string line;
    for (const char c : patterns[dice.Below(patterns.size())]) {
      line += c == '@'   ? static_cast<char>('x' + dice.Below(3))
              : c == '?' ? static_cast<char>('a' + dice.Below(5))
              : c == '#' ? static_cast<char>('1' + dice.Below(5))
                         : c;
    }
    Run(line);
    if (const RespValue dumped = Run("DUMP x"); step % 50 == 0 && !dumped.text.empty())
      Must({"RESTORE", "y", "0", dumped.text, "REPLACE"});
    Advance(Millis(dice.Below(4)));
    if (step % 100 == 99) ExpectSameData(replica);
  }
  EXPECT_GT(InfoNumber("expired_subkeys"), 50);
  Must("DEBUG SET-ACTIVE-EXPIRE 0");
  const std::string digest = Run("DEBUG DIGEST").text;
  Advance(Seconds(5));
  Must("DEBUG LOADAOF");
  EXPECT_EQ(Run("DEBUG DIGEST").text, digest);
}

}  // namespace
}  // namespace redoubt
