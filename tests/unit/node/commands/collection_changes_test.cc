#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

// Changes to collections, bitmaps and HyperLogLogs, as events, replicas and the AOF see them.
class CollectionChanges : public CommandTest {
 protected:
  static constexpr char kStory[] = R"(
    RPUSH l 3 1 2 5 4 6              => rpush:l
    LPUSHX missing a
    LINSERT l AFTER 1 9              => linsert:l
    LINSERT l AFTER absent 9
    LSET l 0 8                       => lset:l
    LREM l 0 absent
    LREM l 0 9                       => lrem:l
    LTRIM l 0 -1                     => ltrim:l
    LPOP l 0
    SORT l STORE sorted              => sortstore:sorted
    SORT missing STORE sorted        => del:sorted
    BRPOPLPUSH l m 0                 => lpush:m rpop:l
    LMOVE m m LEFT RIGHT             => rpush:m lpop:m
    BLMOVE m l LEFT LEFT 0           => lpush:l lpop:m del:m
    BLPOP missing l 0                => lpop:l
    BLMPOP 0 1 l RIGHT COUNT 2       => rpop:l
    LTRIM l 1 0                      => ltrim:l del:l
    SADD s a b c d e f               => sadd:s
    SADD s a
    SMOVE s t a                      => srem:s sadd:t
    SUNIONSTORE s s t                => sunionstore:s
    SINTERSTORE u s t                => sinterstore:u
    SMOVE u t a                      => srem:u del:u
    SDIFFSTORE t t s                 => del:t
    SPOP s                           => spop:s
    SPOP s 0
    SPOP s 2                         => spop:s
    SPOP s 9                         => spop:s del:s
    HSET h a 1 b 2                   => hset:h
    HSETNX h a 1
    HINCRBY h a 1                    => hincrby:h
    HINCRBYFLOAT h a 0.1             => hincrbyfloat:h
    HDEL h absent
    HDEL h a b                       => hdel:h del:h
    SETBIT b 3 0                     => setbit:b
    SETBIT b 3 0
    BITFIELD b SET u4 0 0 GET u4 0
    BITFIELD b INCRBY u4 0 1         => setbit:b
    BITOP NOT c b                    => set:c
    BITOP OR c missing               => del:c
    PFADD p a                        => pfadd:p
    PFADD p a
    PFCOUNT p
    PFMERGE q p                      => pfadd:q
  )";

  // The story, and then commands that would turn out differently if they were simply repeated.
  static Texts Commands() {
    std::string big = "SADD big";
    for (const std::string& member : Numbered(" member:", 3000)) big += member;
    Texts commands = CommandsOf(kStory);
    commands.insert(
        commands.end(),
        {big, "SPOP big", "SPOP big 2000", "SORT big BY nosort LIMIT 0 100 STORE unsorted",
         "SORT big BY absent:* ALPHA STORE tied", "BITFIELD grown OVERFLOW FAIL SET u2 100 9"});
    return commands;
  }
};

TEST_F(CollectionChanges, EachCommandCausesItsEventsAndNoOthers) { CheckEvents(kStory); }

TEST_F(CollectionChanges, ReplicaFollowsChoicesThatItCouldNotMakeAlike) {
  TestNode& master = StartNode("--repl-diskless-sync-delay 0");
  TestNode& replica = StartNode(fmt::format("--replicaof 127.0.0.1 {}", master.Port()));
  for (const std::string& command : Commands()) {
    Must(command);
    const std::string step = std::to_string(Must("INCR step").integer);
    ASSERT_TRUE(AdvanceUntil([&] { return replica.Run("GET step").text == step; }));
    ASSERT_EQ(replica.Run("PFCOUNT q").type, RespValue::Type::kInteger);
    ASSERT_EQ(replica.Run("DEBUG DIGEST").text, Must("DEBUG DIGEST").text) << command.substr(0, 50);
  }
}

TEST_F(CollectionChanges, AppendOnlyFileReplaysToTheSameData) {
  StartNode("--appendonly yes --appendfsync no");
  for (const std::string& command : Commands()) {
    Must(command);
    const std::string digest = Must("DEBUG DIGEST").text;
    Must("DEBUG LOADAOF");
    ASSERT_EQ(Must("DEBUG DIGEST").text, digest) << command.substr(0, 50);
  }
}

}  // namespace
}  // namespace redoubt
