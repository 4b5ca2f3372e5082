// The numbers of Redis's RDB format:
//
//   "REDIS" version (4 digits) | record ... | kEnd | CRC-64 of all before
//
// A record is an opcode with its operands, or a key: type, name, value.
//
// Redis and Valkey parted after version 11. Valkey's own versions count from 80, and its files
// start with "VALKEY" and 3 digits. The types from 22 on, and the opcodes below 244, mean different
// things in the two families.
#pragma once

#include <bit>
#include <cstdint>
#include <string_view>

namespace redoubt::rdb {

static_assert(std::endian::native == std::endian::little);

inline constexpr std::string_view kMagic = "REDIS";
inline constexpr std::string_view kValkeyMagic = "VALKEY";
inline constexpr size_t kHeaderBytes = 9;
// Both families read it.
inline constexpr int kCommonVersion = 11;
// All of this one is known. A later one is read for as long as what it holds is known.
inline constexpr int kRedisVersionWithDeadlines = 12;
inline constexpr int kFirstValkeyVersion = 80;
inline constexpr int kLastValkeyVersion = 999;
inline constexpr int kFirstVersionWithChecksum = 5;

enum class Family : uint8_t { kRedis, kValkey };

// `name` is a value of the directive `rdb-family`.
constexpr Family FamilyNamed(std::string_view name) {
  return name == "valkey" ? Family::kValkey : Family::kRedis;
}
constexpr Family FamilyOf(int version) {
  return version >= kFirstValkeyVersion ? Family::kValkey : Family::kRedis;
}
// The oldest version that can hold the data, so that as many servers as possible can read it.
constexpr int VersionFor(Family family, bool has_field_deadlines) {
  if (!has_field_deadlines) return kCommonVersion;
  return family == Family::kValkey ? kFirstValkeyVersion : kRedisVersionWithDeadlines;
}
// Whether these first bytes of a file, of which five are enough, are those of an RDB.
constexpr bool StartsRdb(std::string_view start) {
  return start.starts_with(kMagic) || start.starts_with(kValkeyMagic.substr(0, kMagic.size()));
}

// From 22 on these are Redis's.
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

inline constexpr Type kValkeyHashWithTtls{22};

enum Opcode : uint8_t {
  kLowestOpcode = 0xf0,
  kValkeySlotImport = 0xf3,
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

// A module's data is a sequence of these, each followed by its value.
enum ModuleItem : uint8_t {
  kModuleEnd = 0,
  kModuleSigned = 1,
  kModuleUnsigned = 2,
  kModuleFloat = 3,
  kModuleDouble = 4,
  kModuleString = 5,
};

// What a list's node holds.
enum Container : uint8_t { kPlainNode = 1, kPackedNode = 2 };

inline constexpr std::string_view kAuxReplicationId = "repl-id";
inline constexpr std::string_view kAuxOffset = "repl-offset";
inline constexpr std::string_view kAuxStreamDb = "repl-stream-db";
inline constexpr std::string_view kAuxDataEpoch = "redoubt-data-epoch";
inline constexpr std::string_view kAuxSessions = "redoubt-sessions";

}  // namespace redoubt::rdb
