#include <fmt/format.h>

#include <filesystem>
#include <memory>

#include "tests/unit/node/random_requests.h"
#include "tests/unit/node/test_node.h"

namespace redoubt::snapshot_test {

using namespace random_requests;

// The scan takes one key for each step of the clock, so commands can run at every stage of it.
constexpr std::string_view kStepwise = "--rdb-key-save-delay 1000";
// The scan takes its first key, and no other until the test lets an hour pass.
constexpr std::string_view kStalled = "--rdb-key-save-delay 2000000000";

// It gives KEYS[1] enough elements to be lent to the encoder.
TestRequest MakeLarge(std::string_view key, std::string_view call) {
  return {"EVAL",
          fmt::format("for i = 1, 150 do local v = i .. string.rep('v', 1000) "
                      "redis.pcall({}) end",
                      call),
          "1", key};
}
TestRequest LargeHash(std::string_view key) { return MakeLarge(key, "'hset', KEYS[1], i, v"); }

class SnapshotTest : public NodeTest {
 protected:
  static std::string Digest(TestNode& node) { return node.Run("DEBUG DIGEST").text; }

  // Of the data in an RDB file. The clock has moved on, so the loading node must expire nothing.
  std::string DigestOfFile(const std::filesystem::path& path) {
    if (loader_ == nullptr) {
      loader_ = &StartNode("--dbfilename loaded.rdb");
      loader_->Run("DEBUG SET-ACTIVE-EXPIRE 0");
    }
    std::filesystem::copy_file(path, "loaded.rdb",
                               std::filesystem::copy_options::overwrite_existing);
    EXPECT_THAT(loader_->Run("DEBUG RELOAD NOSAVE"), IsOk());
    return Digest(*loader_);
  }

  bool AwaitSnapshot(Duration step = Millis(1)) {
    return AdvanceUntil([&] {
      for (int i = 0; i < 20; ++i) Advance(step);
      const std::string info = Run("INFO persistence").text;
      return info.find("_in_progress:1") == std::string::npos &&
             info.find("_scheduled:1") == std::string::npos;
    });
  }

  void ExpectSaved(const std::string& digest, Duration step = Millis(1)) {
    ASSERT_TRUE(AwaitSnapshot(step));
    EXPECT_EQ(node().Info("rdb_last_bgsave_status"), "ok");
    EXPECT_EQ(DigestOfFile("node0.rdb"), digest);
  }

 private:
  TestNode* loader_ = nullptr;
  // The nodes count this as theirs. Without it they would use less memory than a running snapshot
  // is excused, and `maxmemory 1` would evict nothing.
  const std::unique_ptr<char[]> ballast_ = std::make_unique_for_overwrite<char[]>(64 << 20);
};

class SnapshotProperty : public SnapshotTest, public testing::WithParamInterface<int> {
 protected:
  template <typename Range>
  std::ranges::range_value_t<Range> Pick(const Range& choices) {
    return choices[random_.Below(std::size(choices))];
  }

  void Populate() {
    for (const int db : {1, 0}) {
      Run(fmt::format("SELECT {}", db));
      for (int round = 0; round < 3; ++round) {
        for (const std::string_view seed : kSeeds) Run(Fill(seed, random_));
      }
      AddOrRemoveKeys("set", 20);
    }
    for (int i = 0; i < 4; ++i) AddLargeValue();
  }

  void AddLargeValue() {
    constexpr std::pair<std::string_view, std::string_view> kCalls[] = {
        {"@h", "'hset', KEYS[1], i, v"},
        {"@l", "'rpush', KEYS[1], v"},
        {"@e", "'sadd', KEYS[1], v"},
        {"@z", "'zadd', KEYS[1], i, v"},
        {"@s", "'setrange', KEYS[1], i * 4000, v"},
        {"@x", "'xadd', KEYS[1], '*', 'f', v"}};
    const auto [key, call] = Pick(kCalls);
    Run(MakeLarge(Fill(key, random_), call));
  }

  // Enough of them make the table grow or shrink.
  void AddOrRemoveKeys(std::string_view command, int count) {
    Run({"EVAL", "for i = 1, ARGV[2] do redis.call(ARGV[1], 'filler' .. i, 'value' .. i) end", "0",
         command, std::to_string(count)});
  }

  void EvictSomeKeys() {
    Run(fmt::format("CONFIG SET maxmemory-policy {} maxmemory 1",
                    random_.Below(8) == 0 ? "allkeys-lru" : "volatile-random"));
    Run("PING");
    Run("CONFIG SET maxmemory 0");
  }

  void RunRandomRequest() {
    const std::string request =
        Fill(random_.Below(4) == 0 ? Pick(kSeeds) : Pick(kRequests), random_);
    // Inside a transaction a command does not block.
    const bool in_transaction = request.starts_with('b') || random_.Below(8) == 0;
    if (in_transaction) Run("MULTI");
    Run(request);
    if (in_transaction) Run("EXEC");
  }

  void RunRandomSteps(int steps) {
    for (int step = 0; step < steps; ++step) {
      const uint64_t choice = random_.Below(100);
      if (choice >= 98) EvictSomeKeys();
      if (choice == 1) AddLargeValue();
      if (choice >= 2 && choice < 6) AddOrRemoveKeys(choice < 4 ? "set" : "del", 150);
      if (choice >= 6 && choice < 12) Run(fmt::format("SELECT {}", random_.Below(2)));
      RunRandomRequest();
      if (choice % 2 == 0) Advance(Millis(1 + random_.Below(20)));
    }
  }

  Random random_{static_cast<uint64_t>(GetParam())};
};

TEST_P(SnapshotProperty, ABaseHoldsItsStartAndWithTheIncrementTheEnd) {
  const bool as_rdb = GetParam() % 4 != 0;
  StartNode(fmt::format("{} --appendonly yes --appendfsync no --aof-use-rdb-preamble {}", kStepwise,
                        as_rdb ? "yes" : "no"));
  for (int round = 0; round < 2; ++round) {
    Populate();
    if (random_.Below(2) == 0) {
      ASSERT_THAT(Run("BGSAVE"), Is("+Background saving started"));
      RunRandomSteps(10);
      ASSERT_THAT(Run("BGSAVE CANCEL"), Is("+Background saving cancelled"));
      Populate();
    }
    const std::string at_start = Digest(node());
    ASSERT_THAT(Run("BGREWRITEAOF"), Is("+Background append only file rewriting started"));
    RunRandomSteps(100);
    ASSERT_TRUE(AwaitSnapshot());
    ASSERT_EQ(node().Info("aof_last_bgrewrite_status"), "ok");

    if (as_rdb) {
      const std::string manifest = *ReadFile("node0-aof/appendonly.aof.manifest", 1 << 20);
      const size_t name = manifest.find("file ") + 5;
      EXPECT_EQ(DigestOfFile("node0-aof/" + manifest.substr(name, manifest.find(' ', name) - name)),
                at_start);
    }
    const std::string at_end = Digest(node());
    ASSERT_THAT(Run("DEBUG LOADAOF"), IsOk());
    EXPECT_EQ(Digest(node()), at_end);
  }
}

TEST_P(SnapshotProperty, AFullSyncAndItsStreamGiveTheMastersData) {
  TestNode& master = StartNode(fmt::format("{} --repl-diskless-sync-delay 0", kStepwise));
  TestNode& replica = StartNode("--repl-diskless-load swapdb");
  Populate();
  replica.Run(fmt::format("REPLICAOF 127.0.0.1 {}", master.Port()));
  ASSERT_TRUE(AdvanceUntil([&] { return master.Info("rdb_bgsave_in_progress") == "1"; }));
  RunRandomSteps(100);
  ASSERT_TRUE(AwaitSnapshot());
  ASSERT_TRUE(AdvanceUntil([&] {
    return replica.Info("master_link_status") == "up" &&
           replica.Info("master_repl_offset") == master.Info("master_repl_offset");
  }));
  EXPECT_EQ(Digest(replica), Digest(master));
  EXPECT_EQ(master.Info("sync_full"), "1");
}

INSTANTIATE_TEST_SUITE_P(Seeds, SnapshotProperty, testing::Range(0, 8));

TEST_F(SnapshotTest, TheDefaultDoesNotForkAndTheOtherModeDoes) {
  for (const std::string_view forks : {"0", "1"}) {
    Run({"SET", "forks", forks});
    Run("BGSAVE");
    ExpectSaved(Digest(node()));
    EXPECT_EQ(node().Info("total_forks"), forks);
    EXPECT_THAT(Run("CONFIG SET snapshot-mode fork"), IsOk());
  }
}

TEST_F(SnapshotTest, CompressesAsMuchAsASaveInTheForeground) {
  for (const int size : {21, 63, 64, 16383, 16384, 600'000})
    Run({"SET", std::to_string(size), std::string(size, 'a')});
  Run(LargeHash("hash"));
  Run("SAVE");
  const uintmax_t expected = std::filesystem::file_size("node0.rdb");
  Run("BGSAVE");
  ExpectSaved(Digest(node()));
  EXPECT_EQ(std::filesystem::file_size("node0.rdb"), expected);
  EXPECT_LT(expected, 50'000);
}

TEST_F(SnapshotTest, OnlyTheWriterOfALargeValueWaitsForIt) {
  StartNode(kStalled);
  // The scan takes its one key from the first database.
  Run("SET first 1");
  Run("SELECT 1");
  Run(LargeHash("large"));
  TestClient writer = Connect();
  writer.Run("SELECT 1");
  const std::string at_start = Digest(node());
  Run("BGSAVE");

  // The node reads both requests in one turn, so the reader runs before the loan can be back.
  Run("CLIENT PAUSE 10 ALL");
  writer.Send("HSET large new 1");
  node().client().Send("HEXISTS large new");
  Advance(Millis(20));
  EXPECT_THAT(node().client().Read(), IsInteger(0));
  EXPECT_THAT(writer.Read(), IsInteger(1));
  ExpectSaved(at_start, Seconds(3600));
}

TEST_F(SnapshotTest, AScriptChangesALargeValueThatItDidNotDeclare) {
  StartNode(kStalled);
  Run("SET first 1");
  Run("SELECT 1");
  Run("SETRANGE large 20000000 end");
  const std::string at_start = Digest(node());
  Run("BGSAVE");
  EXPECT_THAT(Run({"EVAL", "return redis.call('del', 'large')", "0"}), IsInteger(1));
  ExpectSaved(at_start, Seconds(3600));
}

TEST_F(SnapshotTest, ALargeValueThatIsEvictedIsKeptUntilItIsWritten) {
  StartNode(kStalled);
  Run("SET first 1");
  Run("SELECT 1");
  Run(LargeHash("large"));
  Run("EXPIRE large 100000000");
  const std::string at_start = Digest(node());
  Run("BGSAVE");
  Run("CONFIG SET maxmemory-policy volatile-ttl maxmemory 1");
  EXPECT_THAT(Run("EXISTS large"), IsInteger(0));
  EXPECT_THAT(Run("DBSIZE"), IsInteger(0));
  ExpectSaved(at_start, Seconds(3600));
}

TEST_F(SnapshotTest, FlushedDataDoesNotCountTowardsMaxmemory) {
  StartNode(kStalled);
  Run("DEBUG POPULATE 100 key 100000");
  Run("BGSAVE");
  Run("FLUSHDB");
  EXPECT_GT(std::stoll(node().Info("mem_not_counted_for_evict")), 9'000'000);
  Run(fmt::format("CONFIG SET maxmemory {}", std::stoll(node().Info("used_memory")) - 5'000'000));
  EXPECT_THAT(Run("SET k v"), IsOk());
}

TEST_F(SnapshotTest, ACancelledSaveLeavesNoFileAndTheNextIsWhole) {
  StartNode(kStepwise);
  Run("DEBUG POPULATE 20000");
  Run("BGSAVE");
  Run("SET key:1 changed");
  ASSERT_THAT(Run("BGSAVE CANCEL"), Is("+Background saving cancelled"));
  EXPECT_THAT(Run("BGSAVE CANCEL"), IsError("ERR Background saving is currently not in progress"));
  Run("CONFIG SET rdb-key-save-delay 0");
  EXPECT_EQ(node().Info("rdb_bgsave_in_progress"), "0");
  for (const auto& file : std::filesystem::directory_iterator("."))
    EXPECT_THAT(file.path().filename().string(), testing::Not(testing::ContainsRegex("temp|rdb")));
  EXPECT_THAT(Run("BGSAVE"), Is("+Background saving started"));
  ExpectSaved(Digest(node()));
}

TEST_F(SnapshotTest, AFailedSaveIsReportedAndTheNextIsWhole) {
  Run("DEBUG POPULATE 1000");
  Run(LargeHash("large"));
  std::filesystem::create_directories("node0.rdb/in-the-way");
  Run("BGSAVE");
  ASSERT_TRUE(AwaitSnapshot());
  EXPECT_EQ(node().Info("rdb_last_bgsave_status"), "err");
  std::filesystem::remove_all("node0.rdb");
  Run("BGSAVE");
  ExpectSaved(Digest(node()));
}

TEST_F(SnapshotTest, WritesOvertakeAReplicaThatDoesNotReadAndSpillToTheDisk) {
  constexpr int kKeys = 400;
  StartNode("--repl-diskless-sync-delay 0 --rdbcompression no");
  Run(fmt::format("DEBUG POPULATE {} key 100000", kKeys));
  const std::string at_start = Digest(node());
  TestClient replica = Connect();
  replica.Run("REPLCONF capa eof");
  replica.Send("PSYNC ? -1");
  ASSERT_TRUE(AdvanceUntil([&] { return node().Info("rdb_bgsave_in_progress") == "1"; }));
  for (int key = 0; key < kKeys; ++key)
    ASSERT_THAT(Run(fmt::format("DEL key:{}", key)), IsInteger(1));
  ASSERT_TRUE(AdvanceUntil([&] { return node().Info("snapshot_spilled_bytes") != "0"; }));

  std::string received;
  std::string mark;
  ASSERT_TRUE(AdvanceUntil([&] {
    received += replica.TakeBytes();
    if (const size_t at = received.find("$EOF:"); mark.empty() && at != std::string::npos) {
      mark = received.substr(at + 5, 40);
      received.erase(0, at + 47);
    }
    return !mark.empty() && received.ends_with(mark);
  }));
  received.resize(received.size() - mark.size());
  ASSERT_TRUE(ReplaceFileDurably("received.rdb", received).ok());
  EXPECT_EQ(DigestOfFile("received.rdb"), at_start);
}

}  // namespace redoubt::snapshot_test
