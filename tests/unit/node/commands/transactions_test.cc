#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Transactions : public CommandTest {};

TEST_F(Transactions, ErrorWhileQueueingAbortsAllButOneWhileRunningDoesNot) {
  Check(R"(
    MULTI; SET k a                           => +QUEUED
    GET                                      => -ERR wrong number of arguments for 'get' command
    EXEC                                     => -EXECABORT ...
    EXISTS k                                 => 0
    MULTI; SET k a; INCR k; APPEND k b; EXEC => [+OK, -ERR value is not an integer ..., 2]
    MULTI; DEL k; DISCARD; GET k             => "ab"
    EXEC                                     => -ERR EXEC without MULTI
  )");
}

TEST_F(Transactions, OnlyAChangeToAWatchedKeySpoilsTheTransaction) {
  const auto check = [this](const char* change, const char* outcome) {
    SCOPED_TRACE(change);
    Check(fmt::format(R"(
      FLUSHALL; SET key same; WATCH key
      other: {}
      MULTI; SET done 1; EXEC   => {}
      MULTI; SET done 1; EXEC   => [+OK]
    )",
                      change, outcome));
  };
  for (const char* change :
       {"SET key same", "DEL key", "EXPIRE key 100", "RENAME key other", "FLUSHALL", "SWAPDB 0 1"})
    check(change, "*-1");
  for (const char* change : {"GET key", "SETNX key other", "SET unwatched 1", "SWAPDB 1 2"})
    check(change, "[+OK]");
}

TEST_F(Transactions, KeyThatExpiresUnnoticedSpoilsTheTransaction) {
  Check("DEBUG SET-ACTIVE-EXPIRE 0; SET key 1 PX 50; WATCH key; EXISTS key => 1");
  Advance(Millis(51));
  Check("MULTI; SET done 1; EXEC => *-1");
}

}  // namespace
}  // namespace redoubt
