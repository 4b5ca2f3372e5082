// The commands and options from after Redis 7.2 that no installed peer has, or that the
// differential test cannot reach.
#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class NewerStrings : public CommandTest {};

TEST_F(NewerStrings, SetDependsOnTheValueOrItsDigest) {
  Check(R"(
    SET k "Hello world" IFDEQ b6acb9d84a38ff74   => nil
    DIGEST k                                     => nil
    SET k "Hello world" IFNE x                   => +OK
    DIGEST k                                     => "b6acb9d84a38ff74"
    SET k v IFNE "Hello world" GET               => "Hello world"
    SET k v IFDNE b6acb9d84a38ff74               => nil
    SET k 12 EX 5 IFDEQ B6ACB9D84A38FF74         => +OK
    SET k 13 IFEQ 12 KEEPTTL; TTL k              => 5
    SET k "Hello, Dragonfly!"; DIGEST k          => "063b4909128e92b7"
    SET k v IFDNE 63b4909128e92b7                => -ERR must be exactly 16 hexadecimal characters
    SET k v IFDNE 063b4909128e92bx               => -ERR must be exactly 16 hexadecimal characters
    SET k v IFNE a IFEQ b                        => -ERR syntax error
    SET k v IFNE a NX                            => -ERR syntax error
    SET k v IFNE                                 => -ERR syntax error
    GET k                                        => "Hello, Dragonfly!"
    RPUSH list a; SET list v IFNE a              => -WRONGTYPE ...
    DIGEST list                                  => -WRONGTYPE ...
  )");
}

TEST_F(NewerStrings, DelexDeletesOnlyIfItsConditionHolds) {
  Check(R"(
    DELEX k IFNE a                        => 0
    SET k a; DELEX k IFEQ b               => 0
    DELEX k IFNE a                        => 0
    DELEX k IFDEQ 0000000000000000        => 0
    DELEX k IFEQ                          => -ERR wrong number of arguments for 'delex' command
    DELEX k IF a                          => -ERR Invalid condition...
    DELEX k IFDNE x                       => -ERR must be exactly 16 hexadecimal characters
    DELEX k IFDNE 0000000000000000        => 1
    RPUSH k a; DELEX k IFNE b             => -WRONGTYPE ...
    DELEX k                               => 1
  )");
  CheckEvents(R"(
    MSETEX 2 a 1 b 2 EX 9   => set:a expire:a set:b expire:b
    DELIFEQ a 1             => del:a
  )");
}

TEST_F(NewerStrings, MsetexChecksEveryKeyAgainstTheAcl) {
  Check(R"(
    ACL SETUSER ann on nopass +@all ~a*
    ann: AUTH ann x; MSETEX 2 a1 b a2 b EX 5   => 1
    ann: MSETEX 2 a1 a b a                     => -NOPERM ...
  )");
}

TEST_F(NewerStrings, BitopComparesTheFirstStringWithTheOthers) {
  Check(R"(
    MSET x "\x6e" y "\x63\x01" z "\x29"
    BITOP DIFF d x y z; BITFIELD d GET u8 0 GET u8 8     => [4, 0]
    BITOP DIFF1 d x y z; BITFIELD d GET u8 0 GET u8 8    => [1, 1]
    BITOP ANDOR d x y z; BITFIELD d GET u8 0 GET u8 8    => [106, 0]
    BITOP ONE d x y z; BITFIELD d GET u8 0 GET u8 8      => [4, 1]
    BITOP ONE d x nothing; GET d                         => "n"
    BITOP diff d x                => -ERR BITOP DIFF must be called with at least two source keys.
    BITOP ANDOR d nothing nothing; EXISTS d              => 0
  )");
}

// Five entries. The group g has had three of them, and h two; none is acknowledged.
class NewerStreams : public CommandTest {
 protected:
  void SetUp() override {
    Check(R"(
      XADD s 1 f 1; XADD s 2 f 2; XADD s 3 f 3; XADD s 4 f 4; XADD s 5 f 5
      XGROUP CREATE s g 0; XREADGROUP GROUP g ann COUNT 3 STREAMS s >
      XGROUP CREATE s h 0; XREADGROUP GROUP h bob COUNT 2 STREAMS s >
    )");
  }
};

TEST_F(NewerStreams, XdelexMindsTheGroupsAsItsPolicySays) {
  Check(R"(
    XDELEX s ACKED IDS 3 1 3 9          => [2, 2, -1]
    XDELEX s IDS 2 1 1                  => [1, -1]
    XPENDING s g                        => [3, ...
    XDELEX s IDS 2 1 2 DELREF           => [-1, 1]
    XPENDING s g                        => [1, "3-0", ...
    XPENDING s h                        => [0, ...
    XDELEX nothing IDS 2 1 2            => [-1, -1]
    XDELEX s IDS 2 3 x                  => -ERR Invalid stream ID...
    XDELEX s IDS 2 3                    => -ERR The `numids` parameter must match...
    XDELEX s IDS 1 3 4                  => -ERR syntax error
    XDELEX s IDS 0 3                    => -ERR Number of IDs must be a positive integer
    XDELEX s ACKED DELREF IDS 1 3       => -ERR syntax error
    XLEN s                              => 3
  )");
}

TEST_F(NewerStreams, XackdelDeletesWhenTheLastGroupHasAcknowledged) {
  Check(R"(
    XACKDEL s g ACKED IDS 3 1 3 4       => [2, 2, -1]
    XACKDEL s h ACKED IDS 1 1           => [1]
    XACKDEL s g IDS 1 2                 => [1]
    XACKDEL s h IDS 1 2                 => [1]
    XACKDEL s nobody IDS 1 3            => [-1]
    XPENDING s h                        => [0, ...
    XRANGE s - + COUNT 1                => [["3-0", ...
  )");
}

TEST_F(NewerStreams, TrimmingCanSpareOrForgetPendingEntries) {
  Check(R"(
    XTRIM s MAXLEN 0 ACKED                        => 0
    XACK s g 2 3; XACK s h 2
    XTRIM s ACKED MAXLEN 0                        => 1
    XRANGE s - 3                                  => [["1-0", ["f", "1"]], ["3-0", ["f", "3"]]]
    XADD s DELREF MAXLEN 4 6 f 6; XPENDING s g    => [0, ...
    XGROUP DESTROY s h
    XADD s MINID 9 ACKED 7 f 7; XLEN s            => 4
    XTRIM s MAXLEN 0 ACKED KEEPREF                => -ERR syntax error
  )");
}

TEST_F(NewerStreams, ClaimGivesTheLongestIdleEntriesAndThenNewOnes) {
  Advance(Millis(100));
  Check("XCLAIM s g ann 0 1; XDEL s 3");
  Advance(Millis(50));
  Check(R"(
    XREADGROUP GROUP g cy CLAIM 50 COUNT 1 STREAMS s >   => [["s", [["2-0", ["f", "2"], 150, 1]]]]
    XREADGROUP GROUP g cy CLAIM 50 COUNT 2 STREAMS s >   => ...["1-0", ..., 50, 2], ["4-0", ..., 0, 0]]]]
    XPENDING s g                                         => [3, "1-0", "4-0", [["cy", "3"]]]
    XREADGROUP GROUP g cy CLAIM 0 COUNT 1 STREAMS s 0    => [["s", [["1-0", ["f", "1"]]]]]
    XCLAIM s g ann 0 4 IDLE 70
    XREADGROUP GROUP g cy CLAIM 50 COUNT 1 STREAMS s >   => [["s", [["4-0", ["f", "4"], 70, 2]]]]
    XREADGROUP GROUP g cy CLAIM -1 STREAMS s >           => -ERR min-idle-time must be...
    XREAD CLAIM 1 STREAMS s 0                            => -ERR The CLAIM option is only...
  )");
}

TEST_F(NewerStreams, BlockedClaimWakesWhenAnEntryHasBecomeIdleButNotDuringAPause) {
  Check(R"(
    XGROUP SETID s g $; XACK s g 1
    cy: XREADGROUP GROUP g cy BLOCK 0 CLAIM 1000 COUNT 1 STREAMS s >   => (waits)
  )");
  Advance(Millis(600));
  Check("XCLAIM s g ann 0 2 3");
  Advance(Millis(600));
  Check("cy: => (nothing)\nCLIENT PAUSE 5000 WRITE");
  Advance(Millis(600));
  Check("cy: => (nothing)\nCLIENT UNPAUSE");
  Advance(Millis(100));
  Check(R"(cy: => [["s", [["2-0", ["f", "2"], 1300, 2]]]])");
}

TEST_F(NewerStreams, PlusWaitsForTheFirstEntryOfAnEmptyStream) {
  Check(R"(
    cy: XREAD BLOCK 0 STREAMS t +             => (waits)
    MULTI; XADD t 1 f 1; XADD t 2 f 2; EXEC
    cy:                                       => [["t", [["1-0", ...
  )");
}

class NewerAdministration : public CommandTest {};

TEST_F(NewerAdministration, ClientsAreChosenByAgeIdlenessAndNames) {
  Check("old: CLIENT SETNAME old; CLIENT SETINFO LIB-NAME py; SELECT 3\nidle: CLIENT SETNAME idle");
  Advance(Seconds(10));
  Check(R"(
    old: CLIENT CAPA other redirect
    young: CLIENT NO-TOUCH ON
    CLIENT LIST IDLE 10                      => ... name=idle ...
    CLIENT LIST CAPA r LIB-NAME py DB 3      => ... name=old ...
    CLIENT LIST NAME old NOT-DB 3            => ""
    CLIENT KILL MAXAGE 11                    => 0
    CLIENT KILL MAXAGE 10 NOT-NAME idle      => 1
    old:                                     => (closed)
    CLIENT KILL FLAGS TU                     => 1
    young:                                   => (closed)
    CLIENT LIST ID 0                         => ""
    CLIENT LIST ID 1 x                       => -ERR Invalid client ID
    CLIENT KILL ID x                         => -ERR client-id should be greater than 0
    CLIENT KILL NOT-IDLE 1                   => -ERR syntax error
  )");
}

TEST_F(NewerAdministration, CommandLogKeepsLargeRequestsAndRepliesWithoutPasswords) {
  Must({"SET", "big", std::string(1 << 20, 'x')});
  Check(R"(
    STRLEN big; GET big; EVAL "return #redis.call('get', 'big') " 0
    COMMANDLOG GET -1 LARGE-REQUEST    => [[0, ..., 1048610, ["SET", "big", ...
    COMMANDLOG GET -1 LARGE-REPLY      => [[0, ..., 1048588, ["GET", "big"], ...
    COMMANDLOG LEN LARGE-REPLY         => 1
    CONFIG SET commandlog-request-larger-than 0 commandlog-large-request-max-len 2
    AUTH default secret
    COMMANDLOG GET 2 LARGE-REQUEST     => ...["AUTH", "(redacted..., "(redacted...]...
    COMMANDLOG LEN LARGE-REQUEST       => 2
    CONFIG SET commandlog-slow-execution-max-len 7; CONFIG GET slowlog-max-len   => [..., "7"]
  )");
}

TEST_F(NewerAdministration, KeySizesAreCountedOnlyWhenAskedForByName) {
  Check(R"(
    MSET a "" b 1 c abc; SETRANGE d 5000 x; RPUSH l 1 2 3 4; XADD s 1 f v; SELECT 2; SADD s a
  )");
  EXPECT_EQ(Must("INFO keysizes").text,
            "# Keysizes\r\ndb0_distrib_strings_sizes:0=1,1=1,2=1,4K=1\r\n"
            "db0_distrib_lists_items:4=1\r\ndb2_distrib_sets_items:1=1\r\n");
  EXPECT_THAT(Must("INFO everything").text, testing::Not(testing::HasSubstr("Keysizes")));
}

TEST_F(NewerAdministration, KeySizesOfManyKeysAreCountedInSlices) {
  Check(R"(
    DEBUG POPULATE 20000 key 16
    INFO cpu keysizes                => ...used_cpu_sys...db0_distrib_strings_sizes:16=20000...
    MULTI; INFO keysizes; EXEC       => ...db0_distrib_strings_sizes:16=20000...
  )");
}

class NewerCommandsOnAReplica : public CommandTest {
 protected:
  void SetUp() override {
    ASSERT_THAT(replica_.Run(fmt::format("REPLICAOF 127.0.0.1 {}", master_.Port())), IsOk());
    ASSERT_TRUE(AwaitReplica());
  }

  bool AwaitReplica() {
    return AdvanceUntil([this] {
      return master_.Info("slave0").find("state=online") != std::string::npos &&
             replica_.Info("master_repl_offset") == master_.Info("master_repl_offset");
    });
  }

  TestNode& master_ = StartNode("--repl-diskless-sync-delay 0");
  TestNode& replica_ = StartNode();
};

TEST_F(NewerCommandsOnAReplica, ClientThatCanFollowIsSentToTheMaster) {
  const std::string redirect = fmt::format("REDIRECT 127.0.0.1:{}", master_.Port());
  EXPECT_THAT(replica_.Run("GET k"), IsNil());
  EXPECT_THAT(replica_.Run("READONLY"), IsError("ERR This instance has cluster support disabled"));
  replica_.Run("CLIENT CAPA redirect");
  EXPECT_THAT(replica_.Run("GET k"), IsError(redirect));
  EXPECT_THAT(replica_.Run("PING"), Is("+PONG"));
  EXPECT_THAT(replica_.Run("READONLY"), IsOk());
  EXPECT_THAT(replica_.Run("GET k"), IsNil());
  EXPECT_THAT(replica_.Run("SET k v"), IsError(redirect));
}

}  // namespace
}  // namespace redoubt
