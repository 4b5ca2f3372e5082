#pragma once

#include <memory>

#include "node/formats/rdb_output.h"
#include "node/formats/snapshot_writer.h"

namespace redoubt {

std::unique_ptr<SnapshotWriter> MakeRdbWriter(const SnapshotSource& source, RdbOutput out);

}  // namespace redoubt
