#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Permissions : public CommandTest {};

TEST_F(Permissions, RequirePassTakesEffectEvenWithItsOldValue) {
  StartNode("--requirepass one");
  Check(R"(
    AUTH one; ACL SETUSER default nopass; CONFIG SET requirepass one
    stranger: PING   => -NOAUTH ...
  )");
}

TEST_F(Permissions, GroupNamedStreamsDoesNotHideTheKeys) {
  StartNode("--user default on nopass ~s* +@all");
  Check("XREADGROUP COUNT 1 GROUP streams s streams other > => -NOPERM ...");
}

TEST_F(Permissions, ClientsAreClosedWithTheirUserOrTheirChannel) {
  Check(R"(
    ACL SETUSER u on nopass +@all ~a &one &two
    one: AUTH u x; SUBSCRIBE one
    two: AUTH u x; SUBSCRIBE two
    blocked: AUTH u x; BLPOP a 0   => (waits)
    itself: AUTH u x
    ACL SETUSER u resetchannels &two
    one:                           => (closed)
    PUBLISH two x                  => 1
    CLIENT LIST                    => ... user=u ... user=u ... user=u ...
    itself: MULTI; ACL DELUSER u; RPUSH a 1; EXEC   => [1, -NOPERM ...]
    itself:                        => (closed)
    blocked:                       => (closed)
    two:                           => ["message", "two", "x"]
    two:                           => (closed)
  )");
}

TEST_F(Permissions, BlockedCommandIsJudgedAgain) {
  StartNode("--user u on nopass +@all ~a");
  Check(R"(
    waiter: AUTH u x; BLPOP a 0   => (waits)
    ACL SETUSER u resetkeys; RPUSH a 1
    waiter:                       => -NOPERM ...
    LLEN a                        => 1
  )");
}

}  // namespace
}  // namespace redoubt
