#include <algorithm>

#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Lists : public CommandTest {};

TEST_F(Lists, IndexesCountFromEitherEndAndAnEmptyListGoes) {
  Check(R"(
    RPUSH k b c b; LPUSH k a   => 4
    LINDEX k -2                => "c"
    LPOS k b RANK -1           => 3
    LSET k 4 x                 => -ERR index out of range
    LREM k -1 b                => 1
    LRANGE k -99 99            => ["a", "b", "c"]
    LMPOP 2 none k RIGHT       => ["k", ["c"]]
    LPOP k 9                   => ["a", "b"]
    EXISTS k                   => 0
    LPOP k                     => nil
    LPOP k 1                   => *-1
  )");
}

TEST_F(Lists, OutgrowsItsListpackAndReturnsAtHalfTheSize) {
  struct Case {
    const char* limit;
    int longest_listpack;
    int back_at;
  };
  for (const Case& each : {Case{"10", 10, 5}, Case{"-1", 39, 19}}) {
    Must("DEL list");
    Must({"CONFIG", "SET", "list-max-listpack-size", each.limit});
    for (int length = 1; length <= 60; ++length) {
      Must({"RPUSH", "list", std::string(100, 'x')});
      ASSERT_EQ(EncodingOf("list") == "listpack", length <= each.longest_listpack) << length;
    }
    for (int length = 59; length > 0; --length) {
      Must("RPOP list");
      ASSERT_EQ(EncodingOf("list") == "listpack", length <= each.back_at) << length;
    }
  }
}

TEST_F(Lists, CompressionSavesMemoryAndChangesNoAnswer) {
  Texts model;
  for (int i = 0; i < 5000; ++i)
    model.push_back(fmt::format("{0}{0}{0}{0}{0}", fmt::format("element {} ", i % 100)));
  Must(With("RPUSH plain", model));
  Must("CONFIG SET list-compress-depth 1");
  Must(With("RPUSH packed", model));
  EXPECT_LT(Must("MEMORY USAGE packed SAMPLES 0").integer,
            Must("MEMORY USAGE plain SAMPLES 0").integer / 2);

  Dice dice(1);
  for (const std::string& step : Numbered("", 300)) {
    const int index = dice.Below(model.size());
    model[index] = "changed " + step;
    Must({"LSET", "packed", std::to_string(index), model[index]});
    Must({"LINSERT", "packed", "BEFORE", model[index], step});
    model.insert(model.begin() + index, step);
    ASSERT_THAT(Run("LMOVE packed packed RIGHT LEFT"), IsBulk(model.back()));
    std::rotate(model.begin(), model.end() - 1, model.end());
  }
  EXPECT_EQ(TextsOf(Run("LRANGE packed 0 -1")), model);
}

}  // namespace
}  // namespace redoubt
