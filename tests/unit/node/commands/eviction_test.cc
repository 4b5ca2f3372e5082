#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

// The node counts the memory of the whole process, so these tests keep little of their own.
class Eviction : public CommandTest {
 protected:
  static constexpr int64_t kMegabyte = 1 << 20;

  int64_t Used() { return InfoNumber("used_memory"); }
  void LimitTo(int64_t bytes) { Must(fmt::format("CONFIG SET maxmemory {}", bytes)); }
  int64_t Surviving(const Texts& keys) { return Must(With("EXISTS", keys)).integer; }

  // Leaves room for about 400 values.
  void StartLimited(const std::string& policy) {
    StartNode("--maxmemory-policy " + policy);
    LimitTo(Used() + 4 * kMegabyte);
  }

  Texts Store(const char* prefix, int count, const char* seconds_to_live = nullptr) {
    Texts keys = Numbered(prefix, count);
    for (const std::string& key : keys) {
      Texts words = {"SET", key, std::string(10'000, 'x')};
      if (seconds_to_live != nullptr) words.insert(words.end(), {"EX", seconds_to_live});
      EXPECT_THAT(Run(words), IsOk());
    }
    return keys;
  }
};

class WithNothingToEvict : public Eviction, public testing::WithParamInterface<const char*> {};
INSTANTIATE_TEST_SUITE_P(Eviction, WithNothingToEvict,
                         testing::Values("noeviction", "volatile-lru"));

class EachPolicy : public Eviction, public testing::WithParamInterface<const char*> {};
INSTANTIATE_TEST_SUITE_P(Eviction, EachPolicy,
                         testing::Values("allkeys-lru", "allkeys-lfu", "allkeys-random",
                                         "volatile-lru", "volatile-lfu", "volatile-random",
                                         "volatile-ttl"));

TEST_F(Eviction, UsedMemoryFollowsTheDataAlsoWhenAnotherThreadFreesIt) {
  const int64_t before = Used();
  const Texts keys = Store("key:", 2000);
  const int64_t grown = Used() - before;
  EXPECT_NEAR(grown, 21'500'000, 1'500'000);
  int64_t usage = 0;
  for (const std::string& key : keys) usage += Must({"MEMORY", "USAGE", key}).integer;
  EXPECT_NEAR(usage, grown, 0.05 * grown);
  const RespValue stats = Must("MEMORY STATS");
  EXPECT_THAT(FieldOf(stats, "keys.count"), IsInteger(2000));
  EXPECT_NEAR(FieldOf(stats, "dataset.bytes").integer, grown, 0.05 * grown);
  Must("FLUSHALL ASYNC");
  EXPECT_TRUE(AdvanceUntil([&] { return Used() < before + kMegabyte; }));
  EXPECT_GE(InfoNumber("used_memory_peak"), before + grown);
}

TEST_F(Eviction, KeyTableDoesNotDoubleAtTheCostOfKeys) {
  StartNode("--maxmemory-policy allkeys-random");
  // This nearly fills the table. The next one takes 4 MB.
  Must(fmt::format("DEBUG POPULATE {}", 10 * (1 << 15) - 100));
  LimitTo(Used() + 2 * kMegabyte);
  Pipeline(Numbered("INCR ", 1000));
  EXPECT_EQ(InfoNumber("evicted_keys"), 0);
}

TEST_P(WithNothingToEvict, OnlyCommandsThatGrowAreRefused) {
  StartLimited(GetParam());
  Check(R"(
    SET kept value; SETRANGE big 8388608 x
    SET more 1          => -OOM command not allowed when used memory > 'maxmemory'.
    GET kept            => "value"
    MULTI; SET more 1   => -OOM command not allowed when used memory > 'maxmemory'.
    EXEC                => -EXECABORT ...
    DEL big             => 1
    SET more 1          => +OK
  )");
}

TEST_P(EachPolicy, KeepsTheLimitAndTakesOnlyWhatItMay) {
  const std::string policy = GetParam();
  StartLimited(policy);
  const Texts lasting = Store("lasting:", 100);
  Store("expiring:", 1500, "1000");
  EXPECT_LT(Used(), InfoNumber("maxmemory") + kMegabyte / 2);
  // Any command may evict, so the limit is lifted before the keys are counted.
  LimitTo(0);
  const int64_t left = Must("DBSIZE").integer;
  EXPECT_NEAR(left, 350, 99);
  EXPECT_EQ(InfoNumber("evicted_keys") + left, 1600);
  EXPECT_EQ(Surviving(lasting) == 100, policy.starts_with("volatile"));
}

TEST_F(Eviction, LruSparesTheRecentlyUsed) {
  StartLimited("allkeys-lru");
  const std::string payload = Must({"DUMP", Store("model", 1).front()}).text;
  for (const std::string& key : Numbered("old:", 300))
    Must({"RESTORE", key, "0", payload, "IDLETIME", "1000"});
  Must(With("TOUCH", Numbered("old:", 100)));
  Store("new:", 200);
  EXPECT_GE(Surviving(Numbered("old:", 100)), 95);
  EXPECT_LT(Surviving(Numbered("old:", 200, 100)), 130);
}

TEST_F(Eviction, LfuSparesTheOftenUsed) {
  StartLimited("allkeys-lfu --lfu-log-factor 0");
  const Texts popular = Store("popular:", 100);
  for (int i = 0; i < 20; ++i) Must(With("TOUCH", popular));
  EXPECT_GE(Must("OBJECT FREQ popular:0").integer, 24);
  Store("once:", 1000);
  EXPECT_GE(Surviving(popular), 95);
}

TEST_F(Eviction, TtlSparesTheKeysWithLongestToLive) {
  StartLimited("volatile-ttl");
  const Texts late = Store("late:", 100, "100000");
  Store("soon:", 1000, "1000");
  EXPECT_GE(Surviving(late), 95);
}

TEST_F(Eviction, ValueThatIsFreedInTheBackgroundCostsNoFurtherKeys) {
  StartNode("--maxmemory-policy volatile-ttl --lazyfree-lazy-eviction yes");
  const Texts keys = Store("small:", 3, "100000");
  const int64_t room = Used() + 2 * kMegabyte;
  const int64_t freed = InfoNumber("lazyfreed_objects");
  for (int first = 0; first < 100'000; first += 1000)
    Must(With("SADD big", Numbered("member:", 1000, first)));
  Must("EXPIRE big 1000");
  LimitTo(room);
  ASSERT_TRUE(AdvanceUntil([&] { return InfoNumber("lazyfreed_objects") == freed + 1; }));
  EXPECT_EQ(Surviving(keys), 3);
  Check("DBSIZE => 3");
}

TEST_F(Eviction, NoWriteIsRefusedForMemoryThatIsBeingFreed) {
  for (const std::string removal : {"UNLINK big", "FLUSHALL ASYNC"}) {
    LimitTo(0);
    for (int first = 0; first < 100'000; first += 1000)
      Must(With("SADD big", Numbered("member:", 1000, first)));
    LimitTo(Used() - kMegabyte);
    Check("SET key 1 => -OOM ...");
    TestClient& writer = Named("writer");
    writer.SendBytes(removal + "\r\nSET key 1\r\nGET key\r\n");
    ASSERT_NE(writer.Read().type, RespValue::Type::kError);
    // The write may be held back until the memory is free, and is tried again on a timer.
    ASSERT_TRUE(AdvanceUntil([&] { return writer.HasReply(); }));
    EXPECT_THAT(writer.Read(), IsOk());
    EXPECT_THAT(writer.Read(), IsBulk("1"));
    ASSERT_TRUE(AdvanceUntil([this] { return InfoNumber("lazyfree_pending_objects") == 0; }));
  }
}

TEST_F(Eviction, MaxMemoryClientsClosesTheGreedyClientButNotAProtectedOne) {
  StartNode("--maxmemory-clients 10mb");
  Check(R"(
    protected: CLIENT NO-EVICT ON; MULTI
    greedy: MULTI
  )");
  Named("protected").Run({"SET", "key", std::string(3 * kMegabyte, 'x')});
  Named("greedy").SendBytes("*1\r\n$100000000\r\n" + std::string(9 * kMegabyte, '\0'));
  ASSERT_TRUE(AdvanceUntil([this] { return Named("greedy").IsClosed(); }));
  Check(R"(
    greedy:           => (closed)
    protected: EXEC   => [+OK]
  )");
  EXPECT_EQ(InfoNumber("evicted_clients"), 1);
}

}  // namespace
}  // namespace redoubt
