#include <set>

#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Keys : public CommandTest {};

TEST_F(Keys, RenameAndCopyTakeTheDeadlineAlong) {
  Check(R"(
    RENAME a b           => -ERR no such key
    SET a 1 EX 100; SET b 2
    RENAMENX a b         => 0
    RENAME a b           => +OK
    MGET a b             => [nil, "1"]
    TTL b                => 100
    RPUSH c x
    COPY b c             => 0
    COPY b c REPLACE     => 1
    TTL c                => 100
    INCR c; GET b        => "1"
  )");
}

TEST_F(Keys, DatabasesAreSeparate) {
  Check(R"(
    SET k zero
    other: SELECT 1; GET k   => nil
    MOVE k 1                 => 1
    other: GET k             => "zero"
    SET k again; MOVE k 1    => 0
    SWAPDB 0 1; GET k        => "zero"
    FLUSHDB; RANDOMKEY       => nil
    other: RANDOMKEY         => "k"
    SELECT 16                => -ERR DB index is out of range
  )");
}

TEST_F(Keys, RestoreTakesWhatDumpGaveAndNothingDamaged) {
  Must("RPUSH k a b");
  std::string payload = Must("DUMP k").text;
  EXPECT_THAT(Run({"RESTORE", "k", "0", payload}), IsError("BUSYKEY"));
  EXPECT_THAT(Run({"RESTORE", "copy", "5000", payload}), IsOk());
  payload.at(3) ^= 1;
  EXPECT_THAT(Run({"RESTORE", "damaged", "0", payload}), IsError("ERR DUMP payload version or"));
  Check(R"(
    LRANGE copy 0 -1        => ["a", "b"]
    PTTL copy               => 5000
    UNLINK k copy damaged   => 2
  )");
}

TEST_F(Keys, IdleTimeCountsFromTheLastUse) {
  Must("SET k v");
  Advance(Seconds(100));
  Check(R"(
    EXISTS k; TYPE k; OBJECT IDLETIME k   => 100
    TOUCH k missing                       => 1
    OBJECT IDLETIME k                     => 0
  )");
}

TEST_F(Keys, ScanFindsEveryLastingKeyWhileTheTableShrinks) {
  const Texts lasting = Numbered("lasting:", 200);
  Must("DEBUG POPULATE 200 lasting");
  Must("DEBUG POPULATE 10000 passing");
  std::set<std::string> seen;
  std::string cursor = "0";
  int removed = 0;
  do {
    const RespValue reply = Must({"SCAN", cursor, "MATCH", "lasting:*"});
    cursor = reply.elements.at(0).text;
    for (const std::string& key : TextsOf(reply.elements.at(1))) seen.insert(key);
    if (removed < 10'000) removed += Must(With("DEL", Numbered("passing:", 500, removed))).integer;
  } while (cursor != "0");
  EXPECT_EQ(removed, 10'000);
  EXPECT_EQ(Texts(seen.begin(), seen.end()), Sorted(lasting));
}

}  // namespace
}  // namespace redoubt
