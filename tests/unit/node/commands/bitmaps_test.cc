#include <algorithm>

#include "tests/unit/node/commands/command_test.h"

namespace redoubt {
namespace {

class Bitmaps : public CommandTest {};

// The bitmaps are long enough for the word-wise paths. Their model is a string of ones and zeros.
std::string BitsOf(std::string_view bytes) {
  std::string bits;
  for (const unsigned char byte : bytes) bits += fmt::format("{:08b}", byte);
  return bits;
}

TEST_F(Bitmaps, CountsAndSearchesInAnyRange) {
  for (const char background : {'\x00', '\xff'}) {
    Dice dice(1);
    std::string bytes;
    for (int i = 0; i < 12; ++i) {
      bytes.append(dice.Below(40), background);
      bytes += dice.Bytes(1);
    }
    Must({"SET", "key", bytes});
    const std::string bits = BitsOf(bytes);
    for (int i = 0; i < 300; ++i) {
      int first = dice.Below(bits.size());
      int last = dice.Below(bits.size());
      if (first > last) std::swap(first, last);
      const std::string range = bits.substr(first, last - first + 1);
      Check(fmt::format("BITCOUNT key {} {} BIT => {}", first, last,
                        std::count(range.begin(), range.end(), '1')));
      for (const char bit : {'0', '1'}) {
        const size_t at = range.find(bit);
        Check(fmt::format("BITPOS key {} {} {} BIT => {}", bit, first, last,
                          at == std::string::npos ? -1 : first + static_cast<int>(at)));
      }
    }
  }
}

TEST_F(Bitmaps, OperandsOfDifferentLengthsArePaddedWithZeros) {
  Dice dice(1);
  for (const std::string_view name : {"AND", "OR", "XOR"}) {
    for (int round = 0; round < 30; ++round) {
      std::string a = dice.Bytes(1 + dice.Below(99));
      std::string b = dice.Bytes(1 + dice.Below(99));
      Must({"MSET", "a", a, "b", b});
      a.resize(std::max(a.size(), b.size()));
      for (size_t i = 0; i < a.size(); ++i) {
        const int other = i < b.size() ? b[i] : 0;
        a[i] = static_cast<char>(name == "AND"  ? a[i] & other
                                 : name == "OR" ? a[i] | other
                                                : a[i] ^ other);
      }
      ASSERT_THAT(Run({"BITOP", name, "a", "a", "b"}), IsInteger(std::ssize(a)));
      ASSERT_THAT(Run("GET a"), IsBulk(a)) << name;
      for (char& byte : b) byte = static_cast<char>(~byte);
      Must("BITOP NOT b b");
      ASSERT_THAT(Run("GET b"), IsBulk(b));
    }
  }
}

TEST_F(Bitmaps, FieldOfAnyWidthLeavesItsNeighboursAlone) {
  Dice dice(1);
  std::string bits(160, '0');
  Must({"SET", "key", std::string(20, '\0')});
  for (int width = 1; width <= 64; ++width) {
    const int offset = dice.Below(96);
    const uint64_t pattern = dice.Next();
    const int64_t value = static_cast<int64_t>(pattern) >> (64 - width);
    Check(fmt::format("BITFIELD key SET i{0} {1} {2} GET i{0} {1} => [..., {2}]", width, offset,
                      value));
    bits.replace(offset, width, fmt::format("{:064b}", pattern), 0, width);
    ASSERT_EQ(BitsOf(Run("GET key").text), bits);
  }
}

TEST_F(Bitmaps, OffsetBeyondTheLongestStringIsRefused) {
  for (const std::string command : {"SETBIT key 4294967296 1", "BITFIELD key SET u8 #536870912 1",
                                    "BITFIELD key SET u1 0 1 INCRBY i64 #4611686018427387904 1"}) {
    Check(command + " => -ERR bit offset is not an integer or out of range");
    Check("EXISTS key => 0");
  }
}

}  // namespace
}  // namespace redoubt
