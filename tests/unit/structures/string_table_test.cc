#include "node/structures/string_table.h"

#include <gtest/gtest.h>

#include <map>
#include <set>

#include "tests/unit/structures/sample_elements.h"

namespace redoubt {
namespace {

TEST(StringTable, BehavesAsAMap) {
  Random random(1);
  StringTable table;
  std::map<std::string, std::string> model;
  for (int step = 0; step < 5000; ++step) {
    const std::string key = SampleElement(random);
    // Lengths on both sides of what one byte can say.
    const std::string value(253 + random.Below(4), static_cast<char>(random.Next()));
    switch (random.Below(3)) {
      case 0:
        ASSERT_EQ(table.Add(key, value), model.emplace(key, value).second);
        break;
      case 1:
        ASSERT_EQ(table.Set(key, value), model.insert_or_assign(key, value).second);
        break;
      default:
        ASSERT_EQ(table.Erase(key), model.erase(key) == 1);
    }
  }
  const std::unique_ptr<StringTable> copy = table.Clone();
  std::map<std::string, std::string> found;
  for (const StringTable::Item* item : copy->items()) found.emplace(item->key(), item->value());
  EXPECT_EQ(found, model);
}

TEST(StringTable, SamplesAreDistinctAndReachEveryItem) {
  StringTable table;
  for (int i = 0; i < 100; ++i) table.Add(std::to_string(i));
  Random random(1);
  for (const size_t count : {5, 60, 100}) {
    std::set<std::string_view> ever;
    for (int round = 0; round < 400; ++round) {
      std::set<std::string_view> sample;
      table.SampleDistinct(count, random, [&](const auto& item) { sample.insert(item.key()); });
      ASSERT_EQ(sample.size(), count);
      ever.merge(sample);
    }
    EXPECT_EQ(ever.size(), table.size());
  }
}

}  // namespace
}  // namespace redoubt
