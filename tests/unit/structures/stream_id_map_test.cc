#include "node/structures/stream_id_map.h"

#include <gtest/gtest.h>

#include <map>
#include <variant>

#include "common/random.h"

namespace redoubt {
namespace {

TEST(StreamIdMap, AgreesWithAMapWhileItGrowsAndDrains) {
  Random random(1);
  StreamIdMap<uint64_t> map;
  StreamIdMap<std::monostate> ids;
  std::map<StreamId, uint64_t> model;
  uint64_t newest = 0;
  for (const uint64_t insert_percent : {95, 50, 5, 80, 0}) {
    for (int step = 0; step < 4000; ++step) {
      const StreamId any{random.Below(newest + 1), random.Below(3)};
      if (random.Below(100) < insert_percent) {
        const StreamId id = random.Below(2) == 0 ? any : StreamId{++newest, 0};
        ASSERT_EQ(++map.FindOrInsert(id).value, ++model[id]);
        ids.FindOrInsert(id);
      } else if (const auto doomed = model.lower_bound(random.Below(2) == 0 ? any : StreamId());
                 doomed != model.end()) {
        map.Erase(doomed->first);
        ids.Erase(doomed->first);
        model.erase(doomed);
      }
      ASSERT_EQ(map.size(), model.size());
      ASSERT_EQ(map.Find(any) != nullptr, model.contains(any));
      ASSERT_LE(map.run_count(), model.size() / 8 + 2);
      const auto* item = map.Ceiling(any);
      const auto* id = ids.Ceiling(any);
      auto expected = model.lower_bound(any);
      for (int left = 70; left > 0 && expected != model.end(); --left, ++expected) {
        ASSERT_TRUE(item != nullptr && item->id() == expected->first && id->id() == item->id());
        ASSERT_EQ(item->value, expected->second);
        item = item->next();
        id = id->next();
      }
      ASSERT_EQ(item == nullptr, expected == model.end());
      if (model.empty()) continue;
      ASSERT_TRUE(map.first()->id() == model.begin()->first);
      ASSERT_TRUE(map.last()->id() == model.rbegin()->first);
    }
  }
  EXPECT_TRUE(map.empty());
}

}  // namespace
}  // namespace redoubt
