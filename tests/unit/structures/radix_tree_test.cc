#include "node/structures/radix_tree.h"

#include <gtest/gtest.h>

#include <map>

#include "common/random.h"

namespace redoubt {
namespace {

using Tree = RadixTree<uint64_t>;
using OrderedIds = std::map<StreamId, uint64_t>;

void ExpectSame(const Tree::Item* item, const OrderedIds& model,
                OrderedIds::const_iterator expected) {
  ASSERT_EQ(item == nullptr, expected == model.end());
  if (item == nullptr) return;
  ASSERT_EQ(item->id(), expected->first);
  ASSERT_EQ(item->value, expected->second);
}

void CheckSeeks(const Tree& tree, const OrderedIds& model, StreamId id) {
  ASSERT_EQ(tree.size(), model.size());
  ExpectSame(tree.Find(id), model, model.find(id));
  ExpectSame(tree.Ceiling(id), model, model.lower_bound(id));
  const auto above = model.upper_bound(id);
  ExpectSame(tree.Floor(id), model, above == model.begin() ? model.end() : std::prev(above));
}

void CheckOrder(const Tree& tree, const OrderedIds& model) {
  const Tree::Item* item = tree.first();
  for (auto it = model.begin(); it != model.end(); ++it, item = item->next()) {
    ASSERT_NO_FATAL_FAILURE(ExpectSame(item, model, it));
    ExpectSame(item->previous(), model, it == model.begin() ? model.end() : std::prev(it));
  }
  EXPECT_EQ(item, nullptr);
}

// The parameter masks the bits in which ids may differ, which shapes the tree.
class RadixTreeModel : public testing::TestWithParam<StreamId> {};

TEST_P(RadixTreeModel, AgreesWithAnOrderedMap) {
  Random random(GetParam().ms + GetParam().seq);
  const auto any_id = [&] {
    return StreamId{random.Next() & GetParam().ms, random.Next() & GetParam().seq};
  };
  Tree tree;
  OrderedIds model;
  for (uint64_t step = 0; step < 8000; ++step) {
    const StreamId id = any_id();
    const bool growing = step / 1000 % 3 == 0;
    if (random.Below(10) < (growing ? 9U : 2U)) {
      ASSERT_EQ(tree.Insert(id, step) != nullptr, model.emplace(id, step).second);
    } else if (Tree::Item* item = random.Below(2) ? tree.Ceiling(id) : tree.last()) {
      ASSERT_EQ(model.erase(item->id()), 1);
      tree.Erase(item);
    }
    CheckSeeks(tree, model, any_id());
    CheckSeeks(tree, model, {id.ms ^ uint64_t{1} << random.Below(64), id.seq});
    if (step % 500 == 0) CheckOrder(tree, model);
    ASSERT_FALSE(HasFailure()) << "step " << step;
  }
}

INSTANTIATE_TEST_SUITE_P(Shapes, RadixTreeModel,
                         testing::Values(StreamId{0, 0xfff}, StreamId{0xffff, 1},
                                         StreamId{0x8001000100010001, 0x0100008100000081},
                                         StreamId::Max()));

TEST(StreamId, StepsAcrossMillisecondsAndStopsAtTheEnds) {
  EXPECT_EQ((StreamId{1, UINT64_MAX}).Next(), (StreamId{2, 0}));
  EXPECT_EQ((StreamId{2, 0}).Previous(), (StreamId{1, UINT64_MAX}));
  EXPECT_FALSE(StreamId::Max().Next());
  EXPECT_FALSE(StreamId().Previous());
  EXPECT_EQ(StreamId::Max().ToString(), "18446744073709551615-18446744073709551615");
}

TEST(StreamId, BytesAreBigEndian) {
  const StreamId id{0x3031323334353637, 0x6162636465666768};
  const auto bytes = id.ToBytes();
  EXPECT_EQ(std::string_view(bytes.data(), bytes.size()), "01234567abcdefgh");
  EXPECT_EQ(StreamId::FromBytes("01234567abcdefgh"), id);
  EXPECT_FALSE(StreamId::FromBytes("short"));
}

}  // namespace
}  // namespace redoubt
