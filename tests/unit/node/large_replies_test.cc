#include <fmt/format.h>

#include "common/byte_buffer.h"
#include "tests/unit/node/test_node.h"

namespace redoubt {
namespace {

using LargeReplies = NodeTest;

TEST_F(LargeReplies, ShowTheValueAsItWasWhateverFollowsInTheTurn) {
  const std::string value(20'000, 'a');
  const std::string other(20'000, 'b');
  for (const std::string& change : std::vector<std::string>{
           "SETRANGE k 0 changed", "DEL k", "FLUSHALL", "APPEND k " + other, "SET k " + other,
           "CONFIG SET maxmemory-policy allkeys-random maxmemory 1"}) {
    Run({"SET", "k", value});
    TestClient client = Connect();
    client.SendBytes(fmt::format("GET k\r\nMGET k k\r\n{}\r\nSET reuse {}\r\n", change, other));
    EXPECT_TRUE(client.Read().text == value) << change.substr(0, 20);
    EXPECT_THAT(client.Read(), IsArray({IsBulk(value), IsBulk(value)}));
  }
}

TEST_F(LargeReplies, AreLeftOutWhenRepliesAreOff) {
  Run({"SET", "k", std::string(20'000, 'a')});
  node().client().SendBytes("CLIENT REPLY SKIP\r\nGET k\r\nECHO next\r\n");
  EXPECT_THAT(node().client().Read(), IsBulk("next"));
}

TEST_F(LargeReplies, TakeLittleMoreThanTheirSizeAndGiveItBack) {
  constexpr int64_t kReplies = 400;
  constexpr int64_t kValueBytes = 100'000;
  const auto used = [this] { return std::stoll(node().Info("used_memory")); };
  std::string value;
  while (value.size() < kValueBytes) value += std::to_string(value.size());
  Run({"SET", "k", value});
  TestClient client = Connect();
  const int64_t before = used();
  for (int i = 0; i < kReplies; ++i) client.Send("GET k");
  EXPECT_GT(used() - before, kReplies * kValueBytes * 9 / 10);
  EXPECT_LT(used() - before, kReplies * kValueBytes * 11 / 10);

  Run("SET k gone");
  for (int i = 0; i < kReplies; ++i) ASSERT_TRUE(client.Read().text == value) << i;
  Advance(Seconds(3));
  EXPECT_EQ(ByteBuffer::mapped_bytes(), 0);
}

}  // namespace
}  // namespace redoubt
