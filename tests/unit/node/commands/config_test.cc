#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class ConfigCommands : public CommandTest {};

TEST_F(ConfigCommands, ValuesReadBackInOneSpelling) {
  const auto check = [this](const char* name, const char* given, const char* shown) {
    Must({"CONFIG", "SET", name, given});
    EXPECT_EQ(TextsOf(Run({"CONFIG", "GET", name})), (Texts{name, shown}));
  };
  check("maxmemory-clients", "5%", "5%");
  check("maxmemory-policy", "ALLKEYS-LRU", "allkeys-lru");
  check("hz", "900", "500");
  check("notify-keyspace-events", "KEA", "AKE");
  check("shutdown-on-sigint", "now save", "save now");
  check("client-output-buffer-limit", "replica 1mb 2kb 3",
        "normal 0 0 0 slave 1048576 2048 3 pubsub 33554432 8388608 60");
  check("maxmemory", "1K", "1000");
}

TEST_F(ConfigCommands, GetTakesPatternsAndOldNames) {
  Check("HELLO 3; CONFIG SET hash-max-ziplist-value 9");
  const RespValue found = Must("CONFIG GET hash-max-*-value HZ h?");
  EXPECT_EQ(found.elements.size(), 6u);
  EXPECT_THAT(FieldOf(found, "hash-max-listpack-value"), IsBulk("9"));
  EXPECT_THAT(FieldOf(found, "hash-max-ziplist-value"), IsBulk("9"));
  EXPECT_THAT(FieldOf(found, "HZ"), IsBulk("10"));
  Check("CONFIG GET key-load-dela* user include => %[]");
}

TEST_F(ConfigCommands, RewriteNeedsAFile) {
  Check("CONFIG REWRITE => -ERR The server is running without a config file");
}

}  // namespace
}  // namespace redoubt
