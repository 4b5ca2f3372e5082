#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <string_view>

#include "common/result.h"
#include "node/formats/byte_source.h"
#include "node/formats/snapshot.h"
#include "node/keyspace/access_clock.h"
#include "node/keyspace/encoding_limits.h"

namespace redoubt {

// How another thread follows a load, and ends it.
struct LoadProgress {
  std::atomic<uint64_t> bytes = 0;
  std::atomic<uint64_t> keys = 0;
  std::atomic<bool> cancelled = false;
};

// Copies, so that a load needs nothing of the reactor's.
struct RdbLoadOptions {
  size_t database_count = 16;
  // For a sharded keyspace, which would otherwise have to count them on the reactor.
  bool count_slots = false;
  EncodingLimits limits;
  AccessClock access;
  // Keys that expired before this are left out, unless the file has a replication point: a stream
  // that goes on from there may still mention them.
  UnixMillis expired_before = kNoExpiry;
  // Check each key, and keep none; so a key that occurs twice goes unnoticed.
  bool check_only = false;
  // If this is set, a key of a module's type is shown to it and left out, and the load goes on.
  std::function<void(int db, std::string_view key, std::string_view module_type)> on_module_value;
  // For tests: a pause after each key.
  Micros key_delay{0};
};

// Reads an RDB of Redis or Valkey, of any version, for as long as all that it holds is known. It
// may take bytes from `source` beyond the end. An error gives the offset, and the key if there is
// one.
Result<LoadedSnapshot> LoadRdb(ByteSource& source, const RdbLoadOptions& options,
                               LoadProgress& progress);

}  // namespace redoubt
