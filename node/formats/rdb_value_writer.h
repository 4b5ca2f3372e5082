#pragma once

#include "node/formats/rdb_format.h"
#include "node/formats/rdb_output.h"
#include "node/keyspace/entry.h"

namespace redoubt {

// The type in which WriteRdbValue writes this entry's value.
rdb::Type RdbTypeOf(const Entry& entry);
void WriteRdbValue(const Entry& entry, RdbOutput& out);

}  // namespace redoubt
