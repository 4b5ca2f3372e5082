#include "node/structures/quicklist.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <vector>

#include "tests/unit/structures/sample_elements.h"

namespace redoubt {
namespace {

using QuicklistModel = std::vector<std::string>;

QuicklistModel Read(const Quicklist& list, ListEnd from, size_t skip) {
  QuicklistModel elements;
  list.Walk(from, skip, [&](Element element) {
    elements.push_back(element.ToString());
    return true;
  });
  return elements;
}

size_t RemoveFromModel(QuicklistModel& model, const std::string& unwanted, ListEnd from,
                       size_t limit) {
  if (from == ListEnd::kBack) std::reverse(model.begin(), model.end());
  size_t removed = 0;
  std::erase_if(model,
                [&](const auto& e) { return removed < limit && e == unwanted && ++removed; });
  if (from == ListEnd::kBack) std::reverse(model.begin(), model.end());
  return removed;
}

void ChangeListAndModel(Quicklist& list, QuicklistModel& model, const std::string& text,
                        Random& random) {
  const ListEnd end = random.Below(2) == 0 ? ListEnd::kFront : ListEnd::kBack;
  const size_t index = random.Below(model.size() + 1);
  const uint64_t kind = random.Below(16);
  if (kind == 0) {
    const size_t count = std::min<size_t>(random.Below(12), model.size() - index);
    list.Erase(index, count);
    model.erase(model.begin() + index, model.begin() + index + count);
  } else if (kind < 3) {
    const size_t limit = random.Below(3);
    EXPECT_EQ(list.Remove(text, end, limit), RemoveFromModel(model, text, end, limit));
  } else if (kind < 6 && index < model.size()) {
    list.Replace(index, text);
    model[index] = text;
  } else if (kind < 11) {
    list.Insert(index, text);
    model.insert(model.begin() + index, text);
  } else {
    list.Push(end, text);
    model.insert(end == ListEnd::kFront ? model.begin() : model.end(), text);
  }
}

// With `compressible`, every inner node must in fact be compressed.
void CheckNodes(const Quicklist& list, bool compressible) {
  const Quicklist::Options& options = list.options();
  const size_t depth = options.compress_depth;
  size_t index = 0;
  list.ForEachNode([&](const Quicklist::NodeView& node) {
    const bool inner = depth > 0 && index >= depth && list.node_count() - index > depth;
    ++index;
    EXPECT_TRUE(node.elements == 1 ||
                options.node_limit.Allows(node.uncompressed_bytes, node.elements));
    EXPECT_GT(node.elements, 0u);
    EXPECT_TRUE(!node.plain || node.bytes.size() >= options.plain_bytes);
    EXPECT_TRUE(compressible ? node.compressed == inner : inner || !node.compressed);
  });
  EXPECT_EQ(index, list.node_count());
}

TEST(Quicklist, BehavesAsAVectorOfStrings) {
  constexpr int64_t kSettings[] = {-2, -1, 0, 2, 5};
  for (uint64_t seed = 0; seed < 30; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    const bool compressible = seed % 2 == 0;
    Quicklist list({NodeLimit::FromSetting(kSettings[seed % 5]), seed % 3, 4096});
    QuicklistModel model;
    for (int step = 0; step < 250; ++step) {
      const std::string text =
          compressible ? std::string(100 + 50 * random.Below(20), 'x') : SampleElement(random);
      ChangeListAndModel(list, model, text, random);
      ASSERT_EQ(list.size(), model.size());
      const size_t skip = random.Below(model.size() + 1);
      ASSERT_EQ(Read(list, ListEnd::kFront, skip),
                QuicklistModel(model.begin() + skip, model.end()));
      ASSERT_EQ(Read(list, ListEnd::kBack, skip),
                QuicklistModel(model.rbegin() + skip, model.rend()));
      CheckNodes(list, compressible);
    }
    const std::unique_ptr<Quicklist> copy = list.Clone();
    EXPECT_EQ(Read(*copy, ListEnd::kFront, 0), model);
    CheckNodes(*copy, compressible);
  }
}

TEST(Quicklist, InsertionsAtOnePlaceDoNotFragmentIt) {
  Quicklist list({NodeLimit::FromSetting(100), 0, 4096});
  for (int i = 0; i < 5000; ++i) list.Insert(list.size() / 2, "element");
  EXPECT_LE(list.node_count(), 2 * 5000u / 100);
}

}  // namespace
}  // namespace redoubt
