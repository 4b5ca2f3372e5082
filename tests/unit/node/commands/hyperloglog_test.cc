#include <algorithm>

#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class HyperLogLogs : public CommandTest {};

constexpr char kCorruptCounter[] = "-INVALIDOBJ Corrupted HLL object detected";

TEST_F(HyperLogLogs, CountsAUnionWithinThreePercent) {
  Must(With("PFADD a", Numbered("", 6000)));
  Must(With("PFADD b", Numbered("", 6000, 4000)));
  Check("PFADD a 17 => 0");
  const int64_t estimate = Must("PFCOUNT a b").integer;
  EXPECT_NEAR(estimate, 10'000, 300);
  Check(fmt::format("PFMERGE both a b; PFCOUNT both => {}", estimate));
}

TEST_F(HyperLogLogs, CounterTurnsDenseRatherThanOutgrowTheLimit) {
  constexpr int64_t kDenseSize = 12304;
  StartNode("--hll-sparse-max-bytes 100");
  int64_t longest_sparse = 0;
  for (const std::string& command : Numbered("PFADD counter ", 60)) {
    Must(command);
    const int64_t size = Must("STRLEN counter").integer;
    if (size != kDenseSize) longest_sparse = std::max(longest_sparse, size);
  }
  EXPECT_GT(longest_sparse, 97);
  EXPECT_LE(longest_sparse, 100);
  Check("PFDEBUG ENCODING counter => +dense");
}

TEST_F(HyperLogLogs, DamageIsReportedAndChangesNothing) {
  Must("PFADD sound a");
  // The runs cover only the first half of the registers.
  const std::string damaged = Must("GET sound").text.substr(0, 16) + "\x5f\xff";
  Must({"SET", "damaged", damaged});
  EXPECT_THAT(Run(With("PFADD damaged", Numbered("", 50))), Is(kCorruptCounter));
  for (const char* command :
       {"PFCOUNT damaged", "PFCOUNT sound damaged", "PFMERGE new sound damaged",
        "PFMERGE damaged sound", "PFDEBUG GETREG damaged"})
    EXPECT_THAT(Run(command), Is(kCorruptCounter)) << command;
  EXPECT_THAT(Run("GET damaged"), IsBulk(damaged));
  Check("EXISTS new => 0");
}

TEST_F(HyperLogLogs, RunsFarPastTheLastRegisterAreRefused) {
  std::string runs;
  for (int i = 0; i < 200'000; ++i) runs += "\x7f\xff";
  Must("PFADD counter a");
  Must({"APPEND", "counter", runs + "\x80"});
  EXPECT_THAT(Run("PFCOUNT counter"), Is(kCorruptCounter));
  EXPECT_THAT(Run("PFDEBUG TODENSE counter"), Is(kCorruptCounter));
}

TEST_F(HyperLogLogs, SelfTestPasses) { Check("PFSELFTEST => +OK"); }

}  // namespace
}  // namespace redoubt
