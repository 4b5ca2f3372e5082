#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Sorting : public CommandTest {};

TEST_F(Sorting, OrdersNumbersUnlessToldToOrderText) {
  Check(R"(
    RPUSH k 10 9 -1.5 2
    SORT k                  => ["-1.5", "2", "9", "10"]
    SORT k ALPHA            => ["-1.5", "10", "2", "9"]
    SORT k DESC LIMIT 1 2   => ["9", "2"]
    SORT k BY nosort        => ["10", "9", "-1.5", "2"]
    RPUSH k text; SORT k    => -ERR One or more scores can't be converted into double
  )");
}

TEST_F(Sorting, PatternsReachStringsAndHashFields) {
  Check(R"(
    SADD ids a b c; MSET weight:a 3 weight:b 1 weight:c 2; HSET user:b name bob
    SORT ids BY weight:*                            => ["b", "c", "a"]
    SORT ids BY weight:* LIMIT 0 2 GET # GET user:*->name   => ["b", "bob", "c", nil]
    SORT ids BY weight:* GET user:*->name STORE r   => 3
    LRANGE r 0 -1                                   => ["bob", "", ""]
    SORT_RO ids ALPHA STORE r                       => -ERR syntax error
  )");
}

}  // namespace
}  // namespace redoubt
