#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Hashes : public CommandTest {};

TEST_F(Hashes, FieldsAreSetCountedAndRemoved) {
  Check(R"(
    HSET h a 1 b x a 2     => 2
    HSET h a 1 b           => -ERR wrong number of arguments for 'hset' command
    HSETNX h a 9           => 0
    HINCRBY h a 40         => 42
    HINCRBY h b 1          => -ERR hash value is not an integer
    HINCRBYFLOAT h c 1.5   => "1.5"
    HSTRLEN h a            => 2
    HMGET h b none         => ["x", nil]
    HELLO 3; HGETALL h     => %["a", "42", "b", "x", "c", "1.5"]
    HDEL h a b c none      => 3
    EXISTS h               => 0
  )");
}

TEST_F(Hashes, RandomFieldsComeWithTheirOwnValues) {
  Check("resp3: HELLO 3");
  for (const std::string& prefix : Texts{"m", std::string(70, 'm')}) {
    Must("DEL key");
    for (const std::string& field : Numbered(prefix, 20)) Must({"HSET", "key", field, "v" + field});
    for (const int count : {5, -50}) {
      const std::string command = fmt::format("HRANDFIELD key {} WITHVALUES", count);
      const Texts flat = TextsOf(Must(command));
      ASSERT_EQ(std::ssize(flat), 2 * std::abs(count));
      for (size_t i = 0; i < flat.size(); i += 2) EXPECT_EQ(flat[i + 1], "v" + flat[i]);
      const std::vector<RespValue> pairs = Named("resp3").Run(command).elements;
      ASSERT_EQ(std::ssize(pairs), std::abs(count));
      for (const RespValue& pair : pairs) {
        const std::string field = pair.elements.at(0).text;
        EXPECT_EQ(TextsOf(pair), (Texts{field, "v" + field}));
      }
    }
  }
}

}  // namespace
}  // namespace redoubt
