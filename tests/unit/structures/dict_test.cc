#include "node/structures/dict.h"

#include <gtest/gtest.h>

#include <map>
#include <memory>
#include <set>
#include <string>

namespace redoubt {
namespace {

struct Item {
  std::string name;
  std::string_view key() const { return name; }
};

// A Dict beside a plain map that says what it should hold.
class Mirrored {
 public:
  void Insert(uint64_t number) {
    const auto [place, fresh] = model.try_emplace(std::to_string(number));
    ASSERT_EQ(dict.Find(place->first), place->second.get());
    if (!fresh) return;
    place->second = std::make_unique<Item>(Item{place->first});
    dict.Insert(place->second.get());
  }

  void Erase(uint64_t number) {
    const auto node = model.extract(std::to_string(number));
    ASSERT_EQ(dict.Erase(std::to_string(number)), node.empty() ? nullptr : node.mapped().get());
  }

  void ExpectSameItems() const {
    std::multiset<std::string> iterated;
    for (const Item* item : dict) iterated.insert(item->name);
    ASSERT_EQ(iterated.size(), model.size());
    ASSERT_EQ(dict.size(), model.size());
    for (const auto& [name, item] : model) ASSERT_EQ(iterated.count(name), 1) << name;
  }

  Dict<Item> dict;
  std::map<std::string, std::unique_ptr<Item>> model;
};

TEST(SipHash, GivesThePublishedVectorWithThePapersRounds) {
  std::string message;
  for (char byte = 0; byte < 15; ++byte) message += byte;
  EXPECT_EQ((SipHash<2, 4>({0x0706050403020100, 0x0f0e0d0c0b0a0908}, message)), 0xa129ca6149be45e5);
}

TEST(Dict, AgreesWithAMapWhileItGrowsAndShrinks) {
  Random random(1);
  Mirrored both;
  for (const int insert_percent : {90, 50, 2, 70, 0}) {
    for (int step = 0; step < 20'000; ++step) {
      const uint64_t number = random.Below(4000);
      static_cast<int>(random.Below(100)) < insert_percent ? both.Insert(number)
                                                           : both.Erase(number);
      if (step % 1999 == 0) both.ExpectSameItems();
    }
  }
  EXPECT_LE(both.dict.table().bucket_count(), 2 * both.dict.size() + 2);
}

TEST(Dict, NoInsertMovesTheWholeTable) {
  Mirrored both;
  uint64_t next = 0;
  while (next < 3000 || !both.dict.table().resizing()) both.Insert(next++);
  for (int i = 0; i < 100; ++i) both.Insert(next++);
  EXPECT_TRUE(both.dict.table().resizing());
  both.ExpectSameItems();
  EXPECT_FALSE(both.dict.Rehash(SIZE_MAX));
  both.ExpectSameItems();
}

TEST(Dict, ACursorSeesEveryLastingItemThroughResizes) {
  constexpr uint64_t kLasting = 200;
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Random random(seed);
    Mirrored both;
    uint64_t next = 0;
    while (next < kLasting) both.Insert(next++);
    std::set<std::string> seen;
    uint64_t cursor = 0;
    bool growing = true;
    do {
      cursor = both.dict.Scan(cursor, [&](const Item* item) { seen.insert(item->name); });
      for (uint64_t n = random.Below(100); n > 0; --n) {
        growing ? both.Insert(next++) : both.Erase(--next);
        if (next == kLasting || next == 2000) growing = !growing;
      }
    } while (cursor != 0);
    for (uint64_t i = 0; i < kLasting; ++i)
      ASSERT_TRUE(seen.contains(std::to_string(i))) << "seed " << seed;
  }
}

TEST(Dict, DrawsEachItemAboutEquallyOften) {
  Mirrored both;
  for (uint64_t i = 0; i < 100; ++i) both.Insert(i);
  Random random(1);
  std::map<const Item*, int> draws;
  for (int i = 0; i < 100'000; ++i) ++draws[both.dict.RandomItem(random)];
  ASSERT_EQ(draws.size(), 100);
  for (const auto& [item, count] : draws) EXPECT_NEAR(count, 1000, 400) << item->name;
}

}  // namespace
}  // namespace redoubt
