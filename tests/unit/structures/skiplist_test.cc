#include "node/structures/skiplist.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <vector>

#include "common/random.h"

namespace redoubt {
namespace {

using Pair = std::pair<double, std::string>;

// Applies random operations to a skiplist and to a sorted vector. The parameter is how many
// different scores there are: few make ties that run across many chunks.
class SkiplistModel : public testing::TestWithParam<uint64_t> {
 protected:
  double AnyScore() {
    if (GetParam() > 1 && random_.Below(50) == 0) return random_.Below(2) ? INFINITY : -INFINITY;
    return static_cast<double>(random_.Below(GetParam()));
  }

  void AddToModel(const Pair& pair) {
    model_.insert(std::lower_bound(model_.begin(), model_.end(), pair), pair);
  }

  void Insert(double score) {
    const std::string member = std::to_string(random_.Next());
    nodes_[member] = list_.Insert(score, member);
    AddToModel({score, member});
  }

  void Shrink() {
    const size_t rank = random_.Below(model_.size());
    if (random_.Below(20) != 0) {
      list_.Erase(nodes_.at(model_[rank].second));
      model_.erase(model_.begin() + rank);
      return;
    }
    const size_t count = std::min<size_t>(random_.Below(90), model_.size() - rank);
    size_t seen = rank;
    list_.EraseRanks(rank, count, [&](const Skiplist::Node& node) {
      EXPECT_EQ(node.member(), model_[seen++].second);
    });
    EXPECT_EQ(seen, rank + count);
    model_.erase(model_.begin() + rank, model_.begin() + rank + count);
  }

  void Rescore() {
    const size_t rank = random_.Below(model_.size());
    const Pair changed{random_.Below(2) ? AnyScore() : model_[rank].first + 1, model_[rank].second};
    list_.SetScore(nodes_.at(changed.second), changed.first);
    model_.erase(model_.begin() + rank);
    AddToModel(changed);
  }

  void CheckSearches() {
    ASSERT_EQ(list_.size(), model_.size());
    const double score = AnyScore();
    const Skiplist::Place places[] = {{&list_, score}, {&list_, INFINITY}};
    Skiplist::PrefetchPlaces(places);
    for (const bool or_equal : {false, true}) {
      const auto below = [&](const Pair& p) {
        return or_equal ? p.first <= score : p.first < score;
      };
      ASSERT_EQ(list_.CountBelow(score, or_equal),
                std::partition_point(model_.begin(), model_.end(), below) - model_.begin());
    }
    if (model_.empty()) return;
    const size_t rank = random_.Below(model_.size());
    ASSERT_EQ(list_.At(rank).member(), model_[rank].second);
    ASSERT_EQ(list_.Rank(*nodes_.at(model_[rank].second)), rank);
    ASSERT_EQ(rank, list_.CountWhile([&](const Skiplist::Node& node) {
      return Pair(node.score(), node.member()) < model_[rank];
    }));
    CheckVisit(rank, std::min<size_t>(random_.Below(50), model_.size() - rank));
  }

  void CheckVisit(size_t first, size_t count) {
    const bool descending = random_.Below(2) != 0;
    std::vector<Pair> seen;
    list_.Visit(first, count, descending, [&](const Skiplist::Node& node) {
      seen.emplace_back(node.score(), node.member());
    });
    if (descending) std::reverse(seen.begin(), seen.end());
    ASSERT_EQ(seen, std::vector<Pair>(model_.begin() + first, model_.begin() + first + count));
  }

  Random random_{GetParam()};
  Skiplist list_;
  std::vector<Pair> model_;
  std::map<std::string, Skiplist::Node*> nodes_;
};

TEST_P(SkiplistModel, AgreesWhileGrowingAndDraining) {
  for (int round = 0; round < 2; ++round) {
    while (model_.size() < 900) {
      Insert(AnyScore());
      random_.Below(8) == 0 ? Shrink() : Rescore();
      ASSERT_NO_FATAL_FAILURE(CheckSearches());
    }
    CheckVisit(0, model_.size());
    while (!model_.empty()) {
      Rescore();
      Shrink();
      ASSERT_NO_FATAL_FAILURE(CheckSearches());
    }
  }
}

TEST_P(SkiplistModel, AgreesWhenMembersArriveInOrder) {
  for (int i = 0; i < 400; ++i) {
    Insert(i);
    Insert(-i);
    ASSERT_NO_FATAL_FAILURE(CheckSearches());
  }
  CheckVisit(0, model_.size());
}

INSTANTIATE_TEST_SUITE_P(Scores, SkiplistModel, testing::Values(1, 7, 300, 1000000));

TEST(Skiplist, ThinningOutGivesMemoryBack) {
  Skiplist list;
  std::vector<Skiplist::Node*> nodes;
  for (int i = 0; i < 20000; ++i) nodes.push_back(list.Insert(i, std::to_string(i)));
  const size_t full = list.MemoryUsage(0);
  for (size_t i = 0; i < nodes.size(); ++i) {
    if (i % 40 != 0) list.Erase(nodes[i]);
  }
  EXPECT_LT(list.MemoryUsage(0), full / 15);
}

}  // namespace
}  // namespace redoubt
