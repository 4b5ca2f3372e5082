// What a snapshot is made from, and what loading one gives.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "common/clock.h"
#include "node/formats/function_sources.h"
#include "node/formats/rdb_format.h"
#include "node/formats/replication_point.h"
#include "node/keyspace/key_table.h"

namespace redoubt {

class Keyspace;

struct SnapshotSource {
  bool Includes(const Entry& entry) const { return !slots || slots->Contains(SlotOf(entry.key())); }

  const Keyspace& keyspace;
  FunctionSources functions;
  std::optional<ReplicationPoint> point;
  // See node/receipts/records.h.
  std::vector<std::string> session_records;

  // Whose form to write, if some hash has deadlines.
  rdb::Family family = rdb::Family::kRedis;
  bool compress = true;
  bool checksum = true;
  // Keep each key's idle time or frequency, as the eviction policy needs.
  bool with_access = false;
  bool aof_base = false;
  // The snapshot is commands instead of an RDB. Only then can it be limited to some slots.
  bool as_commands = false;
  std::optional<SlotRange> slots;
  // For tests: a pause after each key.
  Micros key_delay{0};
  // If set, WriteSnapshot counts the keys there.
  std::atomic<uint64_t>* keys_written = nullptr;
};

// It shares nothing with the keyspace, so any thread may fill or free it.
struct LoadedSnapshot {
  std::vector<KeyTable> tables;  // By database; those after the last used one are left out.
  FunctionSources functions;
  std::optional<ReplicationPoint> point;
  std::vector<std::string> session_records;

  int version = 0;
  uint64_t bytes = 0;
  uint64_t keys = 0;
  uint64_t expired_keys = 0;  // Left out, like the next.
  uint64_t empty_keys = 0;
  // How many streams stated a wrong length, and the quoted key of the first.
  uint64_t miscounted_streams = 0;
  std::string first_miscounted_stream;
  // The names of the module types whose auxiliary data was left out.
  std::set<std::string> skipped_modules;
};

}  // namespace redoubt
