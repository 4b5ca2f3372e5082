#include "common/slots.h"

#include <gtest/gtest.h>

#include <string>

#include "common/random.h"

namespace redoubt {
namespace {

uint16_t SlotBitByBit(std::string_view text) {
  uint16_t crc = 0;
  for (const char byte : text) {
    crc ^= static_cast<uint8_t>(byte) << 8;
    for (int bit = 0; bit < 8; ++bit) crc = crc << 1 ^ ((crc & 0x8000) != 0 ? 0x1021 : 0);
  }
  return crc % kSlotCount;
}

TEST(Slots, AreTheCrc16OfTheKey) {
  EXPECT_EQ(SlotOf("123456789"), 0x31C3);
  Random random(1);
  for (std::string key; key.size() < 300; key += static_cast<char>(random.Next() & ~2U))
    ASSERT_EQ(SlotOf(key), SlotBitByBit(key)) << key.size();
}

TEST(Slots, OnlyTheFirstTagCountsAndNotIfItIsEmpty) {
  EXPECT_EQ(HashTag("a{b}{c}"), "b");
  EXPECT_EQ(HashTag("}a{{b}}"), "{b");
  for (const std::string_view whole : {"", "a{}{b}", "a{b", "a}b{"})
    EXPECT_EQ(HashTag(whole), whole);
}

TEST(Slots, ARangeIncludesBothEnds) {
  EXPECT_TRUE(ToSet({0, kSlotCount - 1}).all());
  EXPECT_EQ(ToSet({64, 64}), SlotSet().set(64));
  EXPECT_EQ(ToSet({16382, 16383}), SlotSet().set(16382).set(16383));
}

}  // namespace
}  // namespace redoubt
