#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Introspection : public CommandTest {};

TEST_F(Introspection, CountListAndInfoAgree) {
  int64_t commands = 0;
  for (const std::string& name : TextsOf(Must("COMMAND LIST")))
    commands += name.find('|') == std::string::npos ? 1 : 0;
  EXPECT_THAT(Run("COMMAND COUNT"), IsInteger(commands));
  Check(R"(
    COMMAND INFO GET x client|id               => [["get", ...], nil, ["client|id", ...]]
    COMMAND LIST FILTERBY PATTERN client|k*    => ["client|kill"]
    COMMAND LIST FILTERBY ACLCAT hyperloglog   => [..."pfadd"...]
  )");
  for (const std::string& name : TextsOf(Must("COMMAND LIST FILTERBY ACLCAT write")))
    EXPECT_NE(name, "get");
}

TEST_F(Introspection, RenamedCommandIsNotGivenAway) {
  StartNode("--rename-command keys secret");
  Check("secret * => []");
  for (const std::string& name : TextsOf(Must("COMMAND LIST")))
    EXPECT_TRUE(name != "keys" && name != "secret") << name;
}

}  // namespace
}  // namespace redoubt
