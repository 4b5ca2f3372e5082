// Hashes in an RDB, in the forms that have deadlines:
//
//   Redis, type 24    earliest deadline (8) | count | { deadline - earliest + 1, field, value }
//   Redis, type 25    earliest deadline (8) | a listpack of field, value, deadline
//   Valkey, type 22   count | { field, value, deadline (8) }
//
// Redis writes 0 for a field without a deadline, and Valkey -1. Types 22 and 23 of Redis 7.4's
// release candidates are types 24 and 25 without the earliest deadline.
#pragma once

#include "node/formats/rdb_input.h"
#include "node/formats/rdb_output.h"
#include "node/keyspace/hash_value.h"

namespace redoubt {

rdb::Type RdbTypeOf(const HashValue& hash, rdb::Family family);
void WriteRdbHash(const HashValue& hash, rdb::Family family, RdbOutput& out);
// Leaves the deadlines out, in rdb::Type::kHash.
void WriteRdbHashPairs(const HashValue& hash, RdbOutput& out);

// `type` is one of Redis's four. Fields that have expired are kept, for a master to remove.
Result<HashValue> ReadRedisHashWithDeadlines(rdb::Type type, RdbInput& in,
                                             const EncodingLimits& limits);
Result<HashValue> ReadValkeyHashWithDeadlines(RdbInput& in, const EncodingLimits& limits);

}  // namespace redoubt
