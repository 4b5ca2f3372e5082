#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Sets : public CommandTest {};

TEST_F(Sets, AlgebraTreatsAMissingKeyAsEmpty) {
  Check(R"(
    SADD a 1 2 3 3                             => 3
    SADD b 2 3 4
    SINTERSTORE r a b; SORT r                  => ["2", "3"]
    SUNIONSTORE r a b none; SORT r             => ["1", "2", "3", "4"]
    SDIFF a b none                             => ["1"]
    SINTERCARD 2 a b LIMIT 1                   => 1
    SINTERSTORE r a none; EXISTS r             => 0
    SMOVE a b 1; SMISMEMBER b 1 9              => [1, 0]
    SET text x; SMOVE a text 2                 => -WRONGTYPE ...
    SISMEMBER a 2                              => 1
  )");
}

TEST_F(Sets, DrawsThatWouldMakeAHugeReplyAreRefused) {
  Must({"SADD", "key", std::string(10 << 20, 'x')});
  Named("").SendBytes("PING\r\nSRANDMEMBER key -100000\r\nPING\r\n");
  Check(R"(
    => +PONG
    => -ERR value is out of range
    => +PONG
  )");
}

TEST_F(Sets, PoppingYieldsEveryMemberOnce) {
  for (const std::string& prefix : Texts{"", "m", std::string(70, 'm')}) {
    const Texts members = Numbered(prefix, 20);
    Must(With("SADD key", members));
    SCOPED_TRACE(EncodingOf("key"));
    Texts popped = {Must("SPOP key").text};
    const auto pop = [&](const char* count) {
      for (const std::string& member : TextsOf(Must({"SPOP", "key", count})))
        popped.push_back(member);
    };
    pop("2");
    pop("12");
    Check("SCARD key => 5");
    pop("100");
    EXPECT_EQ(Sorted(popped), Sorted(members));
    Check("EXISTS key => 0");
  }
}

}  // namespace
}  // namespace redoubt
