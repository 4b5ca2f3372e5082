#include "node/keyspace/defragmenter.h"

#include <gtest/gtest.h>

#include <map>
#include <string>

#include "node/keyspace/hash_value.h"
#include "node/keyspace/list_value.h"
#include "node/keyspace/set_value.h"
#include "node/keyspace/sorted_set_value.h"
#include "node/keyspace/stream_value.h"
#include "node/structures/slab_heap.h"

namespace redoubt {
namespace {

// Fills keys of every type and encoding side by side, so that their blocks share slabs.
class Defragmenting : public testing::Test {
 protected:
  static constexpr int kKinds = 8;

  static std::string KeyOf(int number) { return "key:" + std::to_string(number); }

  template <Collection T>
  static T& Obtain(Database& db, const std::string& key) {
    T* const value = *db.ForWrite<T>(key);
    return value != nullptr ? *value : db.Add<T>(key);
  }

  void Grow(int number, int element) {
    Database& db = DatabaseOf(number);
    const std::string key = KeyOf(number);
    const std::string text = "element:" + std::to_string(element);
    const std::string_view fields[] = {text, text};
    const EncodingLimits limits{.hash_max_listpack_entries = 8,
                                .set_max_listpack_entries = 8,
                                .zset_max_listpack_entries = 8,
                                .list_max_listpack_size = 30,
                                .stream_node_max_entries = 20};
    switch (number % kKinds) {
      case 0:
        db.Store(Entry::OfString(key, text, INT64_MAX));
        break;
      case 1:
        db.Store(Entry::OfRaw(key, RawString(text)));
        break;
      case 2:
        Obtain<ListValue>(db, key).Push(ListEnd::kBack, text, limits);
        break;
      case 3:
        Obtain<SetValue>(db, key).Add(text, limits);
        break;
      case 4:
        Obtain<SetValue>(db, key).Add(std::to_string(element), limits);
        break;
      case 5:
        Obtain<HashValue>(db, key).Set(text, text, limits);
        break;
      case 6:
        Obtain<SortedSetValue>(db, key).Set(text, element % 100, limits);
        break;
      default:
        Obtain<StreamValue>(db, key).Append({element + 1U, 0}, fields, limits);
    }
  }

  // Looks each element up as well, so that an index that points at an old block shows.
  std::string Describe(int number) {
    const Entry* const entry = DatabaseOf(number).Peek(KeyOf(number));
    std::string all = std::to_string(entry->expiry());
    NumberBuffer buffer;
    if (entry->is_string()) all += entry->text(buffer);
    if (entry->holds<ListValue>()) entry->value<ListValue>().ForEach([&](auto e) { all += e; });
    if (entry->holds<SetValue>()) {
      const auto& set = entry->value<SetValue>();
      set.ForEach([&](auto member) { all += set.Contains(member) ? member : "lost"; });
    }
    if (entry->holds<HashValue>()) {
      const auto& hash = entry->value<HashValue>();
      hash.ForEach([&](auto field, auto) { all += hash.Find(field)->value.ToString(); });
    }
    if (entry->holds<SortedSetValue>()) {
      const auto& set = entry->value<SortedSetValue>();
      set.ForEach([&](auto member, double) { all += std::to_string(set.Rank(member)->rank); });
    }
    if (entry->holds<StreamValue>()) {
      entry->value<StreamValue>().Visit({}, StreamId::Max(), false, [&](const StreamEntry& added) {
        added.ForEachField([&](auto field, auto) { all += field; });
        return true;
      });
    }
    return all;
  }

  Database& DatabaseOf(int number) { return keyspace_.database(number % 3); }

  Keyspace keyspace_{3};
};

TEST_F(Defragmenting, ClosesTheGapsAndKeepsEveryValueWhileKeysGo) {
  constexpr int kKeys = 40'000;
  constexpr int kLargeKeys = 7 * kKinds;
  for (int element = 0; element < 1000; ++element) {
    for (int number = 0; number < (element < 2 ? kKeys : kLargeKeys); ++number)
      Grow(number, element);
  }
  std::map<int, std::string> expected;
  for (int number = 0; number < kKeys; ++number) {
    if (number % 7 == 0) {
      expected[number] = Describe(number);
    } else {
      DatabaseOf(number).Erase(KeyOf(number));
    }
  }
  slab::FlushThreadCache();
  const uint64_t gaps = slab::ReadTotals().gaps;

  Defragmenter defragmenter(keyspace_);
  for (int slices = 0; defragmenter.RunSlice({}); ++slices) {
    if (slices % 10 != 0) continue;
    const int number = expected.rbegin()->first;
    DatabaseOf(number).Erase(KeyOf(number));
    expected.erase(number);
  }
  for (const auto& [number, contents] : expected) ASSERT_EQ(Describe(number), contents) << number;
  // One slab of each size may stay sparse.
  EXPECT_LE(slab::ReadTotals().gaps, gaps / 3);
}

}  // namespace
}  // namespace redoubt
