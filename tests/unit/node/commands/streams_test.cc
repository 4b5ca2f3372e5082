#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Streams : public CommandTest {};

TEST_F(Streams, EachCommandCausesItsEventsAndNoOthers) {
  CheckEvents(R"(
    XADD x NOMKSTREAM 1 f v
    XGROUP CREATE x g $ MKSTREAM                   => xgroup-create:x
    XADD x 1-* f v                                 => xadd:x
    XADD x 1-* f v                                 => xadd:x
    XADD x 2-* f v                                 => xadd:x
    XADD x 3-* f v                                 => xadd:x
    XADD x 4-* f v                                 => xadd:x
    XADD x 5-* f v                                 => xadd:x
    XADD x 6-* f v                                 => xadd:x
    XREADGROUP GROUP g ann COUNT 4 STREAMS x >     => xgroup-createconsumer:x
    XREADGROUP GROUP g ann STREAMS x 0
    XREADGROUP GROUP g bob COUNT 1 NOACK STREAMS x >   => xgroup-createconsumer:x
    XREADGROUP GROUP g idle STREAMS x 0            => xgroup-createconsumer:x
    XCLAIM x g bob 0 1-0 IDLE 90000 RETRYCOUNT 7
    XCLAIM x g cy 0 6 FORCE LASTID 5               => xgroup-createconsumer:x
    XAUTOCLAIM x g cy 60000 0
    XDEL x 99
    XDEL x 2                                       => xdel:x
    XAUTOCLAIM x g bob 0 1-1 COUNT 2
    XACK x g 3
    XGROUP CREATECONSUMER x g cy
    XGROUP DELCONSUMER x g cy                      => xgroup-delconsumer:x
    XGROUP SETID x g 0                             => xgroup-setid:x
    XREADGROUP GROUP g ann STREAMS x >
    XTRIM x MAXLEN 99
    XTRIM x MINID 1-1                              => xtrim:x
    XADD x MAXLEN 4 * f v                          => xadd:x xtrim:x
    XSETID x 9000000000000 ENTRIESADDED 50         => xsetid:x
    XGROUP DESTROY x g                             => xgroup-destroy:x
    XTRIM x MAXLEN ~ 0                             => xtrim:x
  )");
}

TEST_F(Streams, GeneratedIdsFollowTheClockButNeverGoBack) {
  for (int i = 0; i < 300; ++i) {
    Check(fmt::format(R"(XADD x * f v => "{}-{}")", FakeClock::kStart + i / 100, i % 100));
    if (i % 100 == 99) Advance(Millis(1));
  }
  Check(R"(
    XADD x 1152921504606846976-18446744073709551615 f v
    XADD x * f v   => "1152921504606846977-0"
  )");
}

TEST_F(Streams, ApproximateTrimTakesWholeNodesAndAtMostAHundred) {
  StartNode("--stream-node-max-entries 4");
  Pipeline(Texts(1000, "XADD x * f v"));
  Check(R"(
    XTRIM x MAXLEN ~ 9           => 400
    XTRIM x MAXLEN ~ 9 LIMIT 7   => 4
    XTRIM x MAXLEN ~ 9 LIMIT 0   => 584
  )");
}

TEST_F(Streams, EveryPlainReaderGetsWhatComesAfterItsOwnPosition) {
  Check(R"(
    XADD x 1 f old
    a: XREAD BLOCK 0 STREAMS other x $ $      => (waits)
    b: HELLO 3; XREAD BLOCK 0 STREAMS x 1     => (waits)
    c: XREAD BLOCK 0 STREAMS x 5              => (waits)
    XADD x 5 f v
    a:                                        => [["x", [["5-0", ["f", "v"]]]]]
    b:                                        => %["x", [["5-0", ["f", "v"]]]]
    DEL x; SET x 1; DEL x; XADD x 6 f v
    c:                                        => [["x", [["6-0", ["f", "v"]]]]]
    c: XREAD BLOCK 10 STREAMS x $             => (waits)
  )");
  Advance(Millis(11));
  Check("c: => *-1");
}

TEST_F(Streams, EntryGoesToTheLongestWaitingConsumerOfEachGroup) {
  Check(R"(
    XGROUP CREATE x g $ MKSTREAM; XGROUP CREATE x h $ MKSTREAM
    ann: XREADGROUP GROUP g ann BLOCK 0 STREAMS x >   => (waits)
    bob: XREADGROUP GROUP g bob BLOCK 0 STREAMS x >   => (waits)
    cy: XREADGROUP GROUP h cy BLOCK 0 STREAMS x >     => (waits)
    XADD x 5 f v
    ann:                                              => [["x", [["5-0", ["f", "v"]]]]]
    cy:                                               => [["x", [["5-0", ["f", "v"]]]]]
    XPENDING x g                                      => [1, "5-0", "5-0", [["ann", "1"]]]
    XADD x 6 f v
    bob:                                              => [["x", [["6-0", ["f", "v"]]]]]
  )");
}

TEST_F(Streams, WaitingConsumerIsToldWhenItsGroupGoes) {
  for (const std::string command :
       {"XGROUP DESTROY x g", "DEL x", "FLUSHALL", "PEXPIRE x 1", "SET x text"}) {
    SCOPED_TRACE(command);
    Check(R"(
      XGROUP CREATE x g $ MKSTREAM
      reader: XREADGROUP GROUP g ann BLOCK 0 STREAMS x >   => (waits)
    )");
    Must(command);
    if (command == "PEXPIRE x 1") Advance(Seconds(1));
    Check(command == "SET x text" ? "reader: => -WRONGTYPE ..." : "reader: => -NOGROUP ...");
  }
}

TEST_F(Streams, GroupActivityDoesNotSpoilAWatch) {
  Check(R"(
    XADD x 5 f v; WATCH x
    other: XGROUP CREATE x g 0; XREADGROUP GROUP g a STREAMS x >; XACK x g 5
    MULTI; XLEN x; EXEC   => [1]
  )");
}

TEST_F(Streams, EntryCanBeClaimedOnceItHasBeenIdleLongEnough) {
  Check("XADD x 5 f v; XGROUP CREATE x g 0; XREADGROUP GROUP g ann STREAMS x >");
  Advance(Millis(29));
  Check(R"(
    XCLAIM x g bob 3600000 5   => []
    XAUTOCLAIM x g bob 30 0    => ["0-0", [], []]
  )");
  Advance(Millis(1));
  Check(R"(
    XAUTOCLAIM x g bob 30 0    => ["0-0", [["5-0", ["f", "v"]]], []]
    XPENDING x g - + 9         => [["5-0", "bob", 0, 2]]
  )");
}

TEST_F(Streams, LagCountsOnlyEntriesThatCanStillBeRead) {
  for (int id = 1; id <= 10; ++id) Must(fmt::format("XADD x {} f v", id));
  Check(R"(
    HELLO 3; XGROUP CREATE x g 0
    XREADGROUP GROUP g a COUNT 2 STREAMS x >; XINFO GROUPS x   => [%[..."lag", 8]]
    XTRIM x MAXLEN 5; XINFO GROUPS x                           => [%[..."lag", 5]]
    XDEL x 8; XINFO GROUPS x                                   => [%[..."lag", nil]]
    XREADGROUP GROUP g a STREAMS x >; XINFO GROUPS x           => [%[..."lag", 0]]
  )");
}

}  // namespace
}  // namespace redoubt
