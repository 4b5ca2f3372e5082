#pragma once

#include <memory>

#include "node/formats/snapshot_writer.h"

namespace redoubt {

// Writes commands that rebuild the data: an AOF's base under `aof-use-rdb-preamble no`, which Redis
// 7.0 can load, unlike an RDB of version 11. For the slots of a move, it chooses commands that are
// each quick to apply.
std::unique_ptr<SnapshotWriter> MakeCommandWriter(const SnapshotSource& source, ByteSink& sink);

}  // namespace redoubt
