#include "node/keyspace/entry_observer.h"

#include <gmock/gmock.h>

#include <iterator>
#include <map>
#include <set>
#include <sstream>
#include <string>
#include <vector>

#include "common/random.h"
#include "node/commands/command_table.h"
#include "node/commands/context.h"
#include "node/commands/families.h"
#include "node/formats/dump_payload.h"
#include "node/keyspace/eviction.h"
#include "node/keyspace/expirer.h"
#include "node/keyspace/stream_value.h"
#include "tests/unit/node/random_requests.h"

namespace redoubt::entry_observer_test {

using namespace random_requests;

constexpr int kDatabases = 2;
// For each database, all that an RDB would say about each key.
using Image = std::vector<std::map<std::string, std::string>>;

std::string Describe(const Entry& entry) {
  return fmt::format("{} {} {}", entry.encoding(), entry.expiry(), DumpValue(entry, false));
}

Image ImageOf(const Keyspace& keyspace) {
  Image image(kDatabases);
  for (const Database& db : keyspace.databases()) {
    for (const Entry* entry : db.table().keys())
      image[db.index()].emplace(entry->key(), Describe(*entry));
  }
  return image;
}

// Takes a snapshot of the moment at which it is made, as late as it can. It copies an entry only
// when that is about to change, and all the others at the end. So the result is wrong if anything
// changed unannounced.
class LazySnapshot final : public EntryObserver {
 public:
  explicit LazySnapshot(Keyspace& keyspace) : keyspace_(keyspace) { keyspace_.SetObserver(this); }
  ~LazySnapshot() override { keyspace_.SetObserver(nullptr); }

  Image Finish() {
    for (const Database& db : keyspace_.databases()) CopyRest(db.table(), tables_[db.index()]);
    for (const auto& [table, state] : kept_) CopyRest(table, state);
    return image_;
  }
  int calls() const { return calls_; }

 private:
  struct TableState {
    int db_at_start = 0;
    bool is_new = false;
    // These keys are copied already, or came after the start.
    std::set<std::string> done;
  };

  void BeforeChange(int db, const Entry& entry) override {
    ++calls_;
    TableState& state = tables_[db];
    if (state.done.emplace(entry.key()).second && !state.is_new)
      image_[state.db_at_start].emplace(entry.key(), Describe(entry));
  }
  void OnStored(int db, const Entry& entry, bool key_is_new) override {
    ++calls_;
    const bool unannounced = tables_[db].done.emplace(entry.key()).second;
    EXPECT_TRUE(key_is_new || !unannounced) << entry.key() << " was replaced unseen";
  }
  void OnTableReplaced(int db, KeyTable& old) override {
    ++calls_;
    kept_.emplace_back(std::move(old), std::exchange(tables_[db], {.is_new = true}));
  }
  void OnTablesSwapped(int first_db, int second_db) override {
    ++calls_;
    std::swap(tables_[first_db], tables_[second_db]);
  }

  void CopyRest(const KeyTable& table, const TableState& state) {
    if (state.is_new) return;
    for (const Entry* entry : table.keys()) {
      if (!state.done.contains(std::string(entry->key())))
        image_[state.db_at_start].emplace(entry->key(), Describe(*entry));
    }
  }

  Keyspace& keyspace_;
  TableState tables_[kDatabases] = {{.db_at_start = 0}, {.db_at_start = 1}};
  std::vector<std::pair<KeyTable, TableState>> kept_;
  Image image_ = Image(kDatabases);
  int calls_ = 0;
};

constexpr EncodingLimits kAlwaysLarge{.hash_max_listpack_entries = 0,
                                      .set_max_intset_entries = 0,
                                      .set_max_listpack_entries = 0,
                                      .zset_max_listpack_entries = 0,
                                      .list_max_listpack_size = 1,
                                      .stream_node_max_entries = 1};

class EntryObserverTest : public testing::Test {
 protected:
  EntryObserverTest() {
    for (const CommandFamily& family : DataCommandFamilies()) table_.Add(family);
    keyspace_.SetTime(1'700'000'000'000);
  }

  // Returns the command's name.
  std::string_view Run(std::string_view pattern, int db = 0) {
    std::istringstream line(Fill(pattern, random_));
    const std::vector<std::string> words(std::istream_iterator<std::string>(line), {});
    const std::vector<std::string_view> request(words.begin(), words.end());
    const Command* const command = table_.Resolve(request);
    REDOUBT_CHECK(CommandTable::Check(command, request).ok());
    ByteBuffer output;
    RespWriter reply(output);
    CommandContext ctx(keyspace_, keyspace_.database(db), reply, command->spec, request, nullptr,
                       command->receiver, nullptr);
    ArgParser args(Args(request).subspan(command->parent != nullptr ? 2 : 1));
    failed_ = !command->spec.handler(ctx, args).ok();
    return command->spec.name;
  }

  template <typename Range>
  std::ranges::range_value_t<Range> Pick(const Range& choices) {
    return choices[random_.Below(std::size(choices))];
  }
  int AnyDatabase() { return random_.Below(4) == 0 ? 1 : 0; }
  void Populate() {
    keyspace_.FlushAll(/*lazily=*/false);
    for (int round = 0; round < 4; ++round) {
      const int db = AnyDatabase();
      for (const std::string_view seed : kSeeds) Run(seed, db);
    }
  }

  // Returns whether `change` changed anything.
  bool ExpectAnnounced(std::string_view what, FunctionRef<void()> change) {
    const Image before = ImageOf(keyspace_);
    LazySnapshot snapshot(keyspace_);
    change();
    EXPECT_TRUE(snapshot.Finish() == before) << what << " changed data unannounced";
    return ImageOf(keyspace_) != before;
  }

  Random random_{15};
  Keyspace keyspace_{kDatabases};
  CommandTable table_;
  bool failed_ = false;
};

TEST_F(EntryObserverTest, EveryWriteCommandAnnouncesItsChangeBeforehand) {
  std::set<std::string_view> changed_data;
  const auto check = [&](std::string_view request) {
    std::string_view name;
    if (ExpectAnnounced(request, [&] { name = Run(request, AnyDatabase()); }))
      changed_data.insert(name);
  };
  for (int round = 0; round < 500 && !HasFailure(); ++round) {
    keyspace_.limits() = round % 3 != 0 ? EncodingLimits() : kAlwaysLarge;
    Populate();
    check(Pick(kSeeds));
    for (int step = 0; step < 8; ++step) {
      keyspace_.SetTime(keyspace_.now() + 30);
      check(kRequests[(round * 8 + step) % std::size(kRequests)]);
    }
  }
  // A new write command fails here until it has a request above.
  for (const auto& command : table_.all()) {
    if ((command->spec.flags & (kWrite | kMayReplicate)) == 0) continue;
    EXPECT_TRUE(changed_data.contains(command->spec.name)) << command->spec.name << " is untested";
  }
}

TEST_F(EntryObserverTest, ASnapshotSurvivesAnyMixOfCommands) {
  for (int round = 0; round < 100 && !HasFailure(); ++round) {
    Populate();
    ExpectAnnounced(fmt::format("round {}", round), [&] {
      for (int step = 0; step < 40; ++step) {
        keyspace_.SetTime(keyspace_.now() + 10);
        Run(step % 4 == 0 ? Pick(kSeeds) : Pick(kRequests), AnyDatabase());
      }
    });
  }
}

TEST_F(EntryObserverTest, ReadsAnnounceNothing) {
  for (int round = 0; round < 10; ++round) {
    Populate();
    for (const std::string_view request : kReads) {
      LazySnapshot snapshot(keyspace_);
      Run(request);
      EXPECT_EQ(snapshot.calls(), 0) << request;
    }
  }
}

TEST_F(EntryObserverTest, ExpiryAndEvictionAreAnnounced) {
  Run("set read v pxat 1700000000001");
  Run("set swept v pxat 1700000000001");
  Run("hsetex fields pxat 1700000000001 fields 2 read v swept v");
  Run("set evicted v");
  keyspace_.SetTime(keyspace_.now() + 2);
  EXPECT_TRUE(ExpectAnnounced("a read", [&] { Run("get read"); }));
  EXPECT_TRUE(ExpectAnnounced("a read of a field", [&] { Run("hget fields read"); }));
  EXPECT_TRUE(ExpectAnnounced("the sweep", [&] { Expirer(keyspace_).RunSlice(Seconds(1), 1); }));
  Eviction eviction(keyspace_);
  eviction.SetPolicy(EvictionPolicy::Named("allkeys-lru"));
  EXPECT_TRUE(ExpectAnnounced("eviction", [&] { eviction.EvictOne(5); }));
  EXPECT_EQ(keyspace_.KeyCount(), 0);
}

TEST_F(EntryObserverTest, LoadsAreAnnounced) {
  const auto loaded = [] {
    KeyTable table;
    for (const std::string_view key : {"both", "loaded"})
      table.Insert(Entry::OfString(key, "new", INT64_MAX), HashKey(key));
    return table;
  };
  Database& db = keyspace_.database(0);
  Run("mset both old kept old");
  EXPECT_TRUE(ExpectAnnounced("a merge", [&] { db.Merge(loaded()); }));
  EXPECT_EQ(db.table().size(), 3);
  EXPECT_EQ(db.table().expiring_count(), 2);
  EXPECT_TRUE(ExpectAnnounced("a load", [&] { db.ReplaceTable(loaded(), /*lazily=*/false); }));
  EXPECT_EQ(db.table().size(), 2);
}

TEST_F(EntryObserverTest, OnlyAFlushAllThatRanIsAnEvent) {
  int events = 0;
  keyspace_.OnFlushedAll([&] { ++events; });
  Run("set k v");
  Run("flushall bogus");
  EXPECT_TRUE(failed_);
  EXPECT_EQ(keyspace_.KeyCount(), 1);
  Run("flushdb");
  EXPECT_EQ(events, 0);
  Run("flushall");
  EXPECT_EQ(events, 1);
}

// A const entry or table must give nothing that can be changed.
template <typename T>
constexpr bool kIsConst = std::is_const_v<std::remove_pointer_t<std::remove_reference_t<T>>>;
template <typename T>
const T& Const();
static_assert(kIsConst<decltype(Const<Entry>().raw())>);
static_assert(kIsConst<decltype(Const<Entry>().value<StreamValue>())>);
static_assert(kIsConst<decltype(Const<KeyTable>().keys().Find(""))>);
static_assert(kIsConst<decltype(*Const<KeyTable>().keys().begin())>);
static_assert(kIsConst<decltype(Const<StreamValue>().FindGroup(""))>);
static_assert(kIsConst<decltype(Const<StreamValue>().nodes().first()->next())>);
static_assert(kIsConst<decltype(Const<ConsumerGroup>().pending().first()->next())>);
static_assert(kIsConst<decltype(std::declval<Database>().Read(""))>);

}  // namespace redoubt::entry_observer_test
