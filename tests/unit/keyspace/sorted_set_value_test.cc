#include "node/keyspace/sorted_set_value.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <string>
#include <vector>

#include "common/random.h"

namespace redoubt {
namespace {

using Pairs = std::vector<std::pair<double, std::string>>;

Pairs Read(const SortedSetValue& set, RankRange ranks, bool descending = false) {
  Pairs pairs;
  set.Visit(ranks, descending,
            [&](std::string_view member, double score) { pairs.emplace_back(score, member); });
  return pairs;
}

Pairs Ordered(const std::map<std::string, double>& model) {
  Pairs pairs;
  for (const auto& [member, score] : model) pairs.emplace_back(score, member);
  std::sort(pairs.begin(), pairs.end());
  return pairs;
}

Result<SortedSetValue> Load(std::initializer_list<Element> elements) {
  Listpack listpack;
  listpack.Splice(listpack.end(), 0, elements);
  return SortedSetValue::FromListpack(std::move(listpack), {});
}

// The parameter is zset-max-listpack-entries.
class SortedSetModel : public testing::TestWithParam<int64_t> {};

TEST_P(SortedSetModel, AgreesWithAMap) {
  const EncodingLimits limits{.zset_max_listpack_entries = GetParam()};
  Random random(GetParam());
  const auto any_score = [&] { return static_cast<double>(random.Below(30)) / 2 - 5; };
  SortedSetValue set;
  std::map<std::string, double> model;
  for (int step = 0; step < 2000; ++step) {
    const std::string member = std::to_string(random.Below(50)) + (random.Below(2) ? "x" : "");
    if (random.Below(4) == 0) {
      ASSERT_EQ(set.Erase(member), model.erase(member) == 1);
    } else {
      const double score = any_score();
      ASSERT_EQ(set.Set(member, score, limits), model.insert_or_assign(member, score).second);
      ASSERT_EQ(Ordered(model)[set.Rank(member)->rank], std::pair(*set.Score(member), member));
    }

    const ScoreBound min{any_score(), random.Below(2) == 0};
    const ScoreBound max{any_score(), random.Below(2) == 0};
    Pairs expected = Ordered(model);
    std::erase_if(expected, [&](const auto& pair) {
      return (min.exclusive ? pair.first <= min.score : pair.first < min.score) ||
             (max.exclusive ? pair.first >= max.score : pair.first > max.score);
    });
    const RankRange ranks = set.RanksBetween(min, max);
    ASSERT_EQ(Read(set, ranks), expected);
    ASSERT_EQ(Read(set, ranks, true), Pairs(expected.rbegin(), expected.rend()));
    if (step % 100 == 99) {
      set.Erase(ranks);
      for (const auto& pair : expected) model.erase(pair.second);
    }
  }
  EXPECT_EQ(set.encoding(), GetParam() < 100 ? "skiplist" : "listpack");
  const SortedSetValue copy = set.Clone();
  EXPECT_EQ(Read(copy, {0, copy.size()}), Ordered(model));
}

INSTANTIATE_TEST_SUITE_P(Encodings, SortedSetModel, testing::Values(0, 30, 128));

TEST(SortedSetValue, RefusesADamagedListpack) {
  EXPECT_TRUE(Load({"a", "1", "b", "inf"}).ok());
  EXPECT_FALSE(Load({"a", "1", "b"}).ok());
  EXPECT_FALSE(Load({"a", "nan"}).ok());
  EXPECT_FALSE(Load({"a", "one"}).ok());
  EXPECT_FALSE(Load({"7", "1", Element::Verbatim("7"), "2"}).ok());
}

TEST(SortedSetValue, SortsAListpackThatIsOutOfOrder) {
  EXPECT_EQ(Read(*Load({"a", "2", "b", "1"}), {0, 2}), (Pairs{{1, "b"}, {2, "a"}}));
}

}  // namespace
}  // namespace redoubt
