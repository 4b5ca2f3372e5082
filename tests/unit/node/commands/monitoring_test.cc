#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Monitoring : public CommandTest {};

TEST_F(Monitoring, NoInfoFieldAppearsTwice) {
  const std::string text = Must("INFO all").text;
  std::map<std::string, int> times;
  for (size_t at = 0; at < text.size(); at = text.find('\n', at) + 1) {
    const std::string name = text.substr(at, text.find_first_of(":\r", at) - at);
    if (name.empty()) continue;
    EXPECT_EQ(++times[name], 1) << name;
  }
  EXPECT_TRUE(times.contains("used_memory"));
}

TEST_F(Monitoring, SlowLogShortensLongCommands) {
  StartNode("--slowlog-log-slower-than 0");
  Must(With("SADD k " + std::string(130, 'x'), Numbered("", 40)));
  const Texts words = TextsOf(Must("SLOWLOG GET 1").elements.at(0).elements.at(3));
  ASSERT_EQ(words.size(), 32u);
  EXPECT_EQ(words[2], std::string(128, 'x') + "... (2 more bytes)");
  EXPECT_EQ(words.back(), "... (12 more arguments)");
}

}  // namespace
}  // namespace redoubt
