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
  bool marked = false;
  std::string_view key() const { return name; }
};

// A Dict beside a plain map that says what it should hold.
class Mirrored {
 public:
  void Insert(uint64_t number) {
    const auto [place, fresh] = model.try_emplace(std::to_string(number));
    ASSERT_EQ(dict.Find(place->first), place->second.get());
    if (!fresh) return;
    place->second = std::make_unique<Item>(Item{place->first, number % mark_every == 0});
    dict.Insert(place->second.get(), HashKey(place->first), place->second->marked);
  }

  void ToggleMark(uint64_t number) {
    const auto found = model.find(std::to_string(number));
    if (found == model.end()) return;
    Item* const item = found->second.get();
    item->marked = !item->marked;
    dict.Replace(item, item, HashKey(item->name), item->marked);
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

    std::multiset<std::string> marked;
    std::multiset<std::string> scanned;
    for (const auto& [name, item] : model) {
      if (item->marked) marked.insert(name);
    }
    uint64_t cursor = 0;
    do {
      const size_t before = scanned.size();
      cursor = dict.ScanMarked(cursor, [&](const Item* item) { scanned.insert(item->name); });
      ASSERT_TRUE(cursor == 0 || scanned.size() > before) << "a step went to a chain with no mark";
    } while (cursor != 0);
    ASSERT_EQ(scanned, marked);
    ASSERT_EQ(dict.marked_count(), marked.size());
  }

  uint64_t mark_every = 37;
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
      if (step % 50 == 0) both.ToggleMark(random.Below(4000));
      if (step % 1999 == 0 || (both.dict.table().resizing() && step % 41 == 0))
        both.ExpectSameItems();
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
  for (uint64_t seed = 0; seed < 40; ++seed) {
    Random random(seed);
    Mirrored both;
    // Every other seed scans the marked items only.
    both.mark_every = seed % 2 == 0 ? 1 : 5;
    uint64_t next = 0;
    while (next < kLasting) both.Insert(next++);
    std::set<std::string> seen;
    uint64_t cursor = 0;
    bool growing = true;
    do {
      const auto see = [&](const Item* item) { seen.insert(item->name); };
      cursor = seed % 2 == 0 ? both.dict.Scan(cursor, see) : both.dict.ScanMarked(cursor, see);
      for (uint64_t n = random.Below(100); n > 0; --n) {
        growing ? both.Insert(next++) : both.Erase(--next);
        if (next == kLasting || next == 2000) growing = !growing;
      }
    } while (cursor != 0);
    for (uint64_t i = 0; i < kLasting; i += both.mark_every)
      ASSERT_TRUE(seen.contains(std::to_string(i))) << "seed " << seed;
  }
}

TEST(Dict, FindsAFewMarksInALargeTableThatIsResizing) {
  Mirrored both;
  both.mark_every = 9001;
  uint64_t next = 0;
  while (next < 40'000 || !both.dict.table().resizing()) both.Insert(next++);
  both.ExpectSameItems();
  both.dict.Rehash(2000);
  both.ExpectSameItems();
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
