// One value as DUMP gives it and RESTORE takes it:  type | value | RDB version (2) | CRC-64 (8)
#pragma once

#include <string>
#include <string_view>

#include "common/result.h"
#include "node/formats/function_sources.h"
#include "node/formats/rdb_format.h"
#include "node/keyspace/encoding_limits.h"
#include "node/keyspace/entry.h"

namespace redoubt {

// `family` matters only for a hash with deadlines.
std::string DumpValue(const Entry& entry, bool compress, rdb::Family family = rdb::Family::kRedis);
// In the version that both families read, and so without a hash's deadlines.
std::string DumpValueInCommonVersion(const Entry& entry);
// `payload` is one that RestoreValue or RestoreFunctions has taken.
bool IsInCommonVersion(std::string_view payload);
// Errors are worded for a client.
Result<EntryPtr> RestoreValue(std::string_view payload, std::string_view key, UnixMillis expiry,
                              const EncodingLimits& limits);

// The same for FUNCTION DUMP and FUNCTION RESTORE.
std::string DumpFunctions(const FunctionSources& functions, bool compress);
Result<FunctionSources> RestoreFunctions(std::string_view payload);

}  // namespace redoubt
