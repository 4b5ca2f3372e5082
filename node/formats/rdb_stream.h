// A stream in an RDB: its nodes, its history, then each group with its pending entries and its
// consumers.
#pragma once

#include "node/formats/rdb_input.h"
#include "node/formats/rdb_output.h"
#include "node/keyspace/stream_value.h"

namespace redoubt {

// As rdb::Type::kStream3.
void WriteRdbStream(const StreamValue& stream, RdbOutput& out);
// `type` is any of the three stream types. The result means nothing once `in` has failed.
StreamValue ReadRdbStream(rdb::Type type, RdbInput& in);

}  // namespace redoubt
