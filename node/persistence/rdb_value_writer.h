#pragma once

#include "node/keyspace/entry.h"
#include "node/persistence/rdb_format.h"
#include "node/persistence/rdb_output.h"

namespace redoubt {

// The type in which WriteRdbValue writes this entry's value.
rdb::Type RdbTypeOf(const Entry& entry);
void WriteRdbValue(const Entry& entry, RdbOutput& out);

}  // namespace redoubt
