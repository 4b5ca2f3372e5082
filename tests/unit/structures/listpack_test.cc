#include "node/structures/listpack.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <vector>

#include "tests/unit/structures/sample_elements.h"

namespace redoubt {
namespace {

using namespace std::string_view_literals;
using Model = std::vector<std::string>;

Model ReadForwards(const Listpack& pack) {
  Model elements;
  for (auto at = pack.begin(); at != pack.end();) elements.push_back(pack.Read(at).ToString());
  return elements;
}

Model ReadBackwards(const Listpack& pack) {
  Model elements;
  for (auto at = pack.end(); at != pack.begin();) {
    at = pack.Previous(at);
    elements.push_back(pack.Get(at).ToString());
  }
  std::reverse(elements.begin(), elements.end());
  return elements;
}

void ChangeBoth(Listpack& pack, Model& model, Random& random) {
  const size_t index = random.Below(model.size() + 1);
  const Listpack::Position at = pack.Seek(index);
  const std::string text = SampleElement(random);
  switch (random.Below(8)) {
    case 0: {
      const size_t count = random.Below(5);
      pack.Erase(at, count);
      model.erase(model.begin() + index, model.begin() + std::min(index + count, model.size()));
      break;
    }
    case 1:
      if (index == model.size()) break;
      pack.Replace(at, text);
      model[index] = text;
      break;
    case 2: {
      Listpack tail = pack.SplitOff(at);
      tail.AppendAll(pack);
      pack = std::move(tail);
      std::rotate(model.begin(), model.begin() + index, model.end());
      break;
    }
    default: {
      const size_t expected_bytes = pack.byte_size() + Listpack::EntryBytes(text);
      pack.Insert(at, text);
      model.insert(model.begin() + index, text);
      EXPECT_EQ(pack.byte_size(), expected_bytes);
    }
  }
}

TEST(Listpack, BehavesAsAVectorOfStrings) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed);
    Listpack pack;
    Model model;
    for (int step = 0; step < 200; ++step) {
      ChangeBoth(pack, model, random);
      ASSERT_EQ(pack.size(), model.size());
      ASSERT_EQ(ReadForwards(pack), model);
      ASSERT_EQ(ReadBackwards(pack), model);
      ASSERT_TRUE(Listpack::FromBytes(pack.bytes()).ok());

      const std::string wanted = SampleElement(random);
      const size_t stride = 1 + random.Below(2);
      size_t index = 0;
      while (index < model.size() && model[index] != wanted) index += stride;
      ASSERT_EQ(pack.Find(wanted, pack.begin(), stride), pack.Seek(index));
    }
  }
}

TEST(Listpack, WritesTheBytesThatRedisWrites) {
  Listpack pack;
  for (const char* text : {"ab", "7", "-1", "5000", "100000"}) pack.Append(text);
  EXPECT_EQ(pack.bytes(),
            "\x19\0\0\0\x05\0\x82"
            "ab\x03\x07\x01\xdf\xff\x02\xf1\x88\x13\x03\xf2\xa0\x86\x01\x04\xff"sv);

  pack.Append(std::string(16378, 'x'));
  EXPECT_TRUE(pack.bytes().ends_with("x\0\xff\xff\xff"sv));
}

TEST(Listpack, FindsDigitsThatWereStoredAsText) {
  Listpack pack;
  pack.Append("other", Element::Verbatim("12"));
  EXPECT_EQ(pack.Find(12, pack.begin()), pack.Seek(-1));
}

TEST(Listpack, CountsBeyondWhatItsHeaderHolds) {
  Listpack thousand;
  for (int i = 0; i < 1000; ++i) thousand.Append(i);
  Listpack pack;
  for (int i = 0; i < 70; ++i) pack.AppendAll(thousand);
  EXPECT_EQ(pack.size(), 70000u);
  EXPECT_EQ(pack.Get(pack.Seek(-2)).integer(), 998);
  pack.Erase(pack.begin(), 69000);
  EXPECT_EQ(pack.size(), 1000u);
}

TEST(Listpack, DamagedBytesAreRefusedOrReadTheSameBothWays) {
  Random random(1);
  int refused = 0;
  for (int round = 0; round < 5000; ++round) {
    Listpack pack;
    for (int i = 0; i < 4; ++i) pack.Append(SampleElement(random).substr(0, 130));
    const Result<Listpack> loaded = Listpack::FromBytes(Damage(std::string(pack.bytes()), random));
    if (!loaded.ok()) {
      ++refused;
      continue;
    }
    ASSERT_EQ(ReadForwards(*loaded), ReadBackwards(*loaded));
    ASSERT_EQ(ReadForwards(*loaded).size(), loaded->size());
  }
  EXPECT_GT(refused, 1000);
}

}  // namespace
}  // namespace redoubt
