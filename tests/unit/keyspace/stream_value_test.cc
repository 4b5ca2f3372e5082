#include "node/keyspace/stream_value.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <string>
#include <vector>

#include "common/random.h"

namespace redoubt {
namespace {

using Fields = std::vector<std::string>;
using Entries = std::vector<std::pair<StreamId, Fields>>;

constexpr EncodingLimits kSmallNodes{.stream_node_max_entries = 5};

Entries ReadEntries(const StreamValue& stream, StreamId low = {}, StreamId high = StreamId::Max(),
                    bool descending = false) {
  Entries entries;
  stream.Visit(low, high, descending, [&](const StreamEntry& entry) {
    Fields& fields = entries.emplace_back(entry.id(), Fields()).second;
    entry.ForEachField([&](std::string_view field, std::string_view value) {
      fields.emplace_back(field);
      fields.emplace_back(value);
    });
    return true;
  });
  return entries;
}

void Append(StreamValue& stream, StreamId id, const Fields& fields = {"f", "v"}) {
  stream.Append(id, std::vector<std::string_view>(fields.begin(), fields.end()), kSmallNodes);
}

// As saving and loading would.
Entries Reloaded(const StreamValue& stream) {
  StreamValue copy;
  for (const auto* item = stream.nodes().first(); item != nullptr; item = item->next()) {
    EXPECT_TRUE(copy.AdoptNode(item->id(), item->value.listpack().Clone()).ok());
  }
  EXPECT_TRUE(copy.SetHistory(stream.history()).ok());
  EXPECT_EQ(copy.first_id(), stream.first_id());
  return ReadEntries(copy);
}

TEST(StreamValue, AgreesWithAVector) {
  Random random(1);
  StreamValue stream;
  Entries model;
  const auto any_id = [&] {
    return StreamId{stream.last_id().ms - random.Below(std::min<uint64_t>(40, stream.last_id().ms)),
                    random.Below(3)};
  };
  for (int step = 0; step < 3000; ++step) {
    const StreamId id =
        random.Below(2) ? *stream.last_id().Next() : StreamId{stream.last_id().ms + 1, 0};
    Fields fields{random.Below(4) ? "7" : "other", std::to_string(step)};
    if (random.Below(3) == 0) fields.insert(fields.end(), {"", "text"});
    Append(stream, id, fields);
    model.emplace_back(id, fields);

    const StreamId low = any_id();
    const StreamId high = any_id();
    ASSERT_EQ(stream.Delete(low), std::erase_if(model, [&](auto& e) { return e.first == low; }));
    if (step % 90 == 0) {
      ASSERT_EQ(stream.Trim({.min_id = high}),
                std::erase_if(model, [&](auto& e) { return e.first < high; }));
    } else if (step % 40 == 0) {
      const size_t removed = stream.Trim({.max_length = 30, .whole_nodes_only = step % 80 == 0});
      ASSERT_GE(stream.size(), std::min<size_t>(model.size(), 30));
      ASSERT_LE(stream.size(), step % 80 == 0 ? 34 : 30);
      model.erase(model.begin(), model.begin() + removed);
      ASSERT_EQ(Reloaded(stream), model);
    }

    Entries expected = model;
    std::erase_if(expected, [&](auto& e) { return e.first < low || e.first > high; });
    ASSERT_EQ(ReadEntries(stream, low, high), expected);
    ASSERT_EQ(ReadEntries(stream, low, high, true), Entries(expected.rbegin(), expected.rend()));
    ASSERT_EQ(stream.size(), model.size());
    ASSERT_EQ(stream.first_id(), model.empty() ? StreamId() : model.front().first);
  }
}

TEST(StreamValue, StaysOrderedWhenTheLastIdIsBelowDeletedEntries) {
  StreamValue stream;
  for (const uint64_t ms : {1, 5, 6}) Append(stream, {ms, 0});
  stream.Delete({5, 0});
  stream.Delete({6, 0});
  ASSERT_TRUE(stream.SetHistory({.last_id = {1, 0}, .entries_added = 3}).ok());
  Append(stream, {2, 0});
  EXPECT_EQ(Reloaded(stream), (Entries{{{1, 0}, {"f", "v"}}, {{2, 0}, {"f", "v"}}}));
}

TEST(StreamValue, ADamagedNodeIsRefusedOrStillConsistent) {
  StreamValue original;
  Append(original, {1, 1});
  Append(original, {1, 2}, {"g", "1", "h", "2"});
  Append(original, {3, 0});
  original.Delete({1, 1});
  const Listpack& intact = original.nodes().first()->value.listpack();

  int refused = 0;
  for (int64_t index = 0; index < std::ssize(intact); ++index) {
    for (const Element damage : {Element("-1"), Element("0"), Element("3"), Element("x"),
                                 Element(INT64_MAX), Element("1000")}) {
      Listpack damaged = intact.Clone();
      damaged.Replace(damaged.Seek(index), damage);
      StreamValue stream;
      if (!stream.AdoptNode({1, 1}, std::move(damaged)).ok()) {
        ++refused;
        continue;
      }
      const Entries backwards = ReadEntries(stream, {}, StreamId::Max(), true);
      ASSERT_EQ(ReadEntries(stream), Entries(backwards.rbegin(), backwards.rend()));
      ASSERT_EQ(stream.Trim({.max_length = 1}), 1);
      ASSERT_EQ(Reloaded(stream), Entries{backwards.front()});
    }
    Listpack cut = intact.Clone();
    cut.Erase(cut.Seek(index), cut.size());
    EXPECT_FALSE(StreamValue().AdoptNode({1, 1}, std::move(cut)).ok()) << index;
  }
  EXPECT_GT(refused, 60);
  EXPECT_FALSE(original.AdoptNode({2, 0}, intact.Clone()).ok());
}

TEST(ConsumerGroup, APendingEntryHasOneOwner) {
  ConsumerGroup group;
  Consumer& ann = *group.AddConsumer("ann", 0);
  Consumer& bob = *group.AddConsumer("bob", 0);
  group.Assign({1, 0}, ann).deliveries = 4;
  group.Assign({2, 0}, ann);
  EXPECT_EQ(group.Assign({1, 0}, bob).deliveries, 4);
  EXPECT_EQ(ann.pending().size(), 1);

  ConsumerGroup copy;
  copy.CopyFrom(group);
  group.RemoveConsumer(ann);
  EXPECT_FALSE(group.Acknowledge({2, 0}));
  EXPECT_TRUE(group.Acknowledge({1, 0}));
  EXPECT_TRUE(bob.pending().empty());
  EXPECT_EQ(&copy.pending().Find({1, 0})->value.owner(), copy.FindConsumer("bob"));
}

}  // namespace
}  // namespace redoubt
