#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Blocking : public CommandTest {};

TEST_F(Blocking, WaitersOfEveryKindAreServedInTheOrderTheyCame) {
  Check(R"(
    a: BLPOP other jobs 0                    => (waits)
    b: BRPOP jobs 0                          => (waits)
    c: BLMOVE jobs taken LEFT RIGHT 0        => (waits)
    d: BRPOPLPUSH jobs taken 0               => (waits)
    e: BLMPOP 0 2 other jobs LEFT COUNT 2    => (waits)
    RPUSH jobs a b c d e f g                 => 7
    a:                                       => ["jobs", "a"]
    b:                                       => ["jobs", "g"]
    c:                                       => "b"
    d:                                       => "f"
    e:                                       => ["jobs", ["c", "d"]]
    LRANGE jobs 0 -1                         => ["e"]
    LRANGE taken 0 -1                        => ["f", "b"]
  )");
}

TEST_F(Blocking, WaiterThatGotNothingKeepsItsPlace) {
  for (int i = 0; i < 3; ++i) Check(fmt::format("waiter{}: BLPOP jobs 0 => (waits)", i));
  for (int i = 0; i < 3; ++i) {
    Must(fmt::format("RPUSH jobs {}", i));
    Check(fmt::format(R"(waiter{0}: => ["jobs", "{0}"])", i));
  }
}

TEST_F(Blocking, MoveWakesWhoeverWaitsForItsTarget) {
  Check(R"(
    last: BLPOP third 0                        => (waits)
    second: BLMOVE second third LEFT LEFT 0    => (waits)
    first: BRPOPLPUSH first second 0           => (waits)
    LPUSH first job
    first:                                     => "job"
    second:                                    => "job"
    last:                                      => ["third", "job"]
    DBSIZE                                     => 0
  )");
}

TEST_F(Blocking, MoveToTheWrongTypeFailsAndLeavesTheElementToTheNext) {
  Check(R"(
    mover: BLMOVE jobs text LEFT LEFT 0   => (waits)
    popper: BLPOP jobs 0                  => (waits)
    SET text x; RPUSH jobs job
    mover:                                => -WRONGTYPE ...
    popper:                               => ["jobs", "job"]
  )");
}

TEST_F(Blocking, OnlyAListThatOutlastsItsTransactionWakesAWaiter) {
  Check(R"(
    waiter: BLPOP jobs 0                     => (waits)
    MULTI; RPUSH jobs gone; DEL jobs; EXEC
    waiter:                                  => (nothing)
    SADD jobs "no list"; DEL jobs; RPUSH jobs kept
    waiter:                                  => ["jobs", "kept"]
  )");
}

TEST_F(Blocking, AnyWayOfMakingTheListWakesAWaiter) {
  for (const char* command : {"SORT source STORE jobs", "RENAME source jobs", "COPY source jobs",
                              "LMOVE source jobs LEFT LEFT"}) {
    SCOPED_TRACE(command);
    Check("waiter: BRPOP jobs 0 => (waits)");
    Pipeline({"DEL source", "RPUSH source 7", command});
    Check(R"(waiter: => ["jobs", "7"])");
  }
}

TEST_F(Blocking, WaiterThatHungUpTakesNothing) {
  Check("waiter: BLPOP jobs 0 => (waits)");
  Named("waiter").Close();
  EXPECT_EQ(InfoNumber("blocked_clients"), 0);
  Check("RPUSH jobs job; LLEN jobs => 1");
}

TEST_F(Blocking, FractionalTimeoutIsWaitedOutBeforeTheNextCommandRuns) {
  for (const std::string command :
       {"BLPOP a 0.05", "BRPOP a b 0.05", "BRPOPLPUSH a b 0.05", "BLMOVE a b LEFT LEFT 0.05",
        "BLMPOP 0.05 1 a LEFT", "BZPOPMIN a 0.05", "XREAD BLOCK 50 STREAMS a $"}) {
    SCOPED_TRACE(command);
    Named("waiter").SendBytes(command + "\r\nPING\r\n");
    Advance(Millis(49));
    Check("waiter: => (nothing)");
    Advance(Millis(2));
    Check(R"(
      waiter:   => *-1
      waiter:   => +PONG
    )");
  }
}

TEST_F(Blocking, TimeoutBelowAMillisecondIsNotForEver) {
  Check("waiter: HELLO 3; BLPOP jobs 0.0001 => (waits)");
  Advance(Millis(2));
  Check("waiter: => nil");
}

TEST_F(Blocking, NothingWaitsInsideATransaction) {
  Check("MULTI; BLPOP a 0; BLMPOP 0 1 a LEFT; BLMOVE a b LEFT LEFT 0; EXEC => *3 *-1 *-1 $-1");
}

TEST_F(Blocking, RequestsBehindABlockedOneWaitForIt) {
  Named("waiter").SendBytes("BLPOP jobs 0\r\nINCR after\r\nINCR after\r\n");
  EXPECT_EQ(InfoNumber("blocked_clients"), 1);
  Check(R"(
    GET after   => nil
    RPUSH jobs one
    waiter:     => ["jobs", "one"]
    waiter:     => 1
    waiter:     => 2
  )");
}

TEST_F(Blocking, ClientUnblockEndsAWaitByTimeoutOrError) {
  Check(fmt::format(R"(
    waiter: BLPOP queue 0                    => (waits)
    CLIENT LIST ID {0}                       => ... flags=bU ...
    CLIENT UNBLOCK {0}                       => 1
    waiter:                                  => *-1
    CLIENT UNBLOCK {0}                       => 0
    waiter: XREAD BLOCK 0 STREAMS events $   => (waits)
    CLIENT UNBLOCK {0} ERROR                 => 1
    waiter:                                  => -UNBLOCKED client unblocked via CLIENT UNBLOCK
  )",
                    Named("waiter").Run("CLIENT ID").integer));
}

}  // namespace
}  // namespace redoubt
