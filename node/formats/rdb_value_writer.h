#pragma once

#include "node/formats/rdb_format.h"
#include "node/formats/rdb_output.h"
#include "node/keyspace/entry.h"

namespace redoubt {

// The type in which WriteRdbValue writes this entry's value.
rdb::Type RdbTypeOf(const Entry& entry, rdb::Family family);
void WriteRdbValue(const Entry& entry, rdb::Family family, RdbOutput& out);

}  // namespace redoubt
