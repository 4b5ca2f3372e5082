// The numbers of Redis's RDB format:
//
//   "REDIS" version (4 digits) | record ... | kEnd | CRC-64 of all before
//
// A record is an opcode with its operands, or a key: type, name, value.
#pragma once

#include <bit>
#include <cstdint>
#include <string_view>

namespace redoubt::rdb {

static_assert(std::endian::native == std::endian::little);

inline constexpr std::string_view kMagic = "REDIS";
inline constexpr int kWrittenVersion = 11;
inline constexpr int kNewestVersion = 12;
inline constexpr int kFirstVersionWithChecksum = 5;

enum class Type : uint8_t {
  kString = 0,
  kList = 1,
  kSet = 2,
  kSortedSetWithTextScores = 3,
  kHash = 4,
  kSortedSet = 5,
  kEarlyModule = 6,
  kModule = 7,
  kHashZipmap = 9,
  kListZiplist = 10,
  kSetIntset = 11,
  kSortedSetZiplist = 12,
  kHashZiplist = 13,
  kListOfZiplists = 14,
  kStream1 = 15,
  kHashListpack = 16,
  kSortedSetListpack = 17,
  kListOfListpacks = 18,
  kStream2 = 19,
  kSetListpack = 20,
  kStream3 = 21,
  kEarlyHashWithTtls = 22,
  kEarlyHashListpackWithTtls = 23,
  kHashWithTtls = 24,
  kHashListpackWithTtls = 25,
};

enum Opcode : uint8_t {
  kSlotInfo = 0xf4,
  kFunction = 0xf5,
  kEarlyFunction = 0xf6,
  kModuleAux = 0xf7,
  kIdle = 0xf8,
  kFrequency = 0xf9,
  kAux = 0xfa,
  kTableSizes = 0xfb,
  kExpiryMillis = 0xfc,
  kExpirySeconds = 0xfd,
  kSelectDb = 0xfe,
  kEnd = 0xff,
};

// The first byte of a length or a string. Below kLength14 it is the length itself.
enum Lead : uint8_t {
  kLength14 = 0x40,
  kLength32 = 0x80,
  kLength64 = 0x81,
  kInt8 = 0xc0,
  kInt16 = 0xc1,
  kInt32 = 0xc2,
  kLzf = 0xc3,
};

// What a list's node holds.
enum Container : uint8_t { kPlainNode = 1, kPackedNode = 2 };

inline constexpr std::string_view kAuxReplicationId = "repl-id";
inline constexpr std::string_view kAuxOffset = "repl-offset";
inline constexpr std::string_view kAuxStreamDb = "repl-stream-db";
inline constexpr std::string_view kAuxDataEpoch = "redoubt-data-epoch";
inline constexpr std::string_view kAuxSessions = "redoubt-sessions";

}  // namespace redoubt::rdb
