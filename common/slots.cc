#include "common/slots.h"

#include <array>

namespace redoubt {
namespace {

// CRC-16/XMODEM, which ISA-L lacks. Table n is for a byte that n more follow, so that four bytes
// can be looked up at once.
constexpr auto kCrc16Tables = [] {
  std::array<std::array<uint16_t, 256>, 4> tables{};
  for (uint32_t byte = 0; byte < 256; ++byte) {
    uint32_t crc = byte << 8;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) crc = crc << 1 ^ ((crc & 0x8000) != 0 ? 0x11021 : 0);
      table[byte] = static_cast<uint16_t>(crc);
    }
  }
  return tables;
}();

uint16_t Crc16(std::string_view text) {
  const auto& [last, third, second, first] = kCrc16Tables;
  const auto byte = [&text](size_t index) { return static_cast<uint8_t>(text[index]); };
  uint16_t crc = 0;
  for (; text.size() >= 4; text.remove_prefix(4)) {
    crc =
        first[byte(0) ^ crc >> 8] ^ second[byte(1) ^ (crc & 0xff)] ^ third[byte(2)] ^ last[byte(3)];
  }
  for (; !text.empty(); text.remove_prefix(1)) crc = crc << 8 ^ last[byte(0) ^ crc >> 8];
  return crc;
}

}  // namespace

SlotSet ToSet(SlotRange range) {
  return SlotSet().set() >> (kSlotCount - 1 - (range.last - range.first)) << range.first;
}

std::string_view HashTag(std::string_view key) {
  const size_t open = key.find('{');
  if (open == std::string_view::npos) return key;
  const size_t close = key.find('}', open);
  if (close == std::string_view::npos || close == open + 1) return key;
  return key.substr(open + 1, close - open - 1);
}

uint16_t SlotOf(std::string_view key) { return Crc16(HashTag(key)) % kSlotCount; }

}  // namespace redoubt
