#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Strings : public CommandTest {};

TEST_F(Strings, SetObeysItsConditions) {
  Check(R"(
    SET k a XX        => nil
    SET k a NX        => +OK
    SET k b NX        => nil
    SET k b NX GET    => "a"
    SET k c XX GET    => "a"
    SET k d NX XX     => -ERR syntax error
    GETSET k e        => "c"
    SETNX k f         => 0
    GETDEL k          => "e"
    GET k             => nil
    MSETNX a 1 b 2    => 1
    MSETNX b 3 c 4    => 0
    MGET a b c        => ["1", "2", nil]
  )");
}

TEST_F(Strings, CountersRefuseWhatTheyCannotHold) {
  Check(R"(
    INCR n                       => 1
    DECRBY n 11                  => -10
    INCRBYFLOAT n 0.25           => "-9.75"
    INCR n                       => -ERR value is not an integer or out of range
    INCRBYFLOAT n inf            => -ERR increment would produce NaN or Infinity
    SET n 9223372036854775807
    INCR n                       => -ERR increment or decrement would overflow
    GET n                        => "9223372036854775807"
    SET n 007
    DECR n                       => -ERR value is not an integer or out of range
  )");
}

TEST_F(Strings, RangesAreClampedAndGapsAreZeros) {
  Check(R"(
    SETRANGE k 5 ""          => 0
    EXISTS k                 => 0
    SETRANGE k 2 ab          => 4
    APPEND k "\xff"          => 5
    GET k                    => "\x00\x00ab\xff"
    GETRANGE k -3 -2         => "ab"
    GETRANGE k 4 99          => "\xff"
    GETRANGE k 3 2           => ""
    SETRANGE k 536870912 x   => -ERR string exceeds maximum allowed size...
    STRLEN k                 => 5
  )");
}

TEST_F(Strings, OnlySetReplacesAnotherType) {
  Check(R"(
    RPUSH k a
    GET k          => -WRONGTYPE ...
    APPEND k b     => -WRONGTYPE ...
    SET k b GET    => -WRONGTYPE ...
    MGET k         => [nil]
    SET k b        => +OK
    TYPE k         => +string
  )");
}

// Keys are prefetched 32 at a time.
TEST_F(Strings, ManyKeysAreTakenInOrderWithTheirRepeats) {
  for (const int count : {2, 31, 32, 33, 64, 65, 1000}) {
    SCOPED_TRACE(count);
    Must("FLUSHALL");
    Dice dice(count);
    std::map<std::string, std::string> model;
    const auto some_keys = [&] {
      Texts keys;
      for (int i = 0; i < count; ++i) {
        keys.emplace_back(dice.Below(2) * 20, 'k');
        keys.back() += std::to_string(dice.Below(count));
      }
      return keys;
    };
    for (int round = 0; round < 10; ++round) {
      Texts pairs;
      for (const std::string& key : some_keys()) {
        constexpr int kSizes[] = {0, 8, 100};
        model[key] = dice.Bytes(kSizes[dice.Below(3)]);
        pairs.insert(pairs.end(), {key, model[key]});
      }
      Must(With("MSET", pairs));

      const Texts keys = some_keys();
      std::vector<ReplyMatcher> values;
      int64_t found = 0;
      for (const std::string& key : keys) {
        values.push_back(model.contains(key) ? IsBulk(model[key]) : IsNil());
        found += model.contains(key) ? 1 : 0;
      }
      ASSERT_THAT(Run(With("MGET", keys)), IsArray(values));
      ASSERT_THAT(Run(With("EXISTS", keys)), IsInteger(found));
      int64_t removed = 0;
      for (const std::string& key : keys) removed += static_cast<int64_t>(model.erase(key));
      ASSERT_THAT(Run(With("DEL", keys)), IsInteger(removed));
      Texts left;
      for (const auto& [key, value] : model) left.push_back(key);
      ASSERT_EQ(Sorted(TextsOf(Run("KEYS *"))), left);
    }
  }
}

}  // namespace
}  // namespace redoubt
