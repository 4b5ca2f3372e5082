#pragma once

#include "common/result.h"
#include "node/formats/byte_sink.h"
#include "node/formats/snapshot.h"

namespace redoubt {

// Writes commands that rebuild the data: an AOF's base under `aof-use-rdb-preamble no`. Unlike an
// RDB of version 11, Redis 7.0 can load it. A forked child may call it.
Status WriteAsCommands(const SnapshotSource& source, ByteSink& sink);
// The same for some slots of a sharded keyspace, in commands that are each quick to apply.
Status WriteSlotsAsCommands(const SnapshotSource& source, SlotRange slots, ByteSink& sink);

}  // namespace redoubt
