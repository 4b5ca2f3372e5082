#pragma once

#include "common/function_ref.h"
#include "common/result.h"
#include "node/formats/byte_sink.h"
#include "node/formats/snapshot.h"

namespace redoubt {

// Takes no lock and logs nothing, so a forked child may call it.
Status WriteRdb(const SnapshotSource& source, ByteSink& sink);

// Visits a table's entries for as long as `write` returns true, with the progress and the pauses
// that `source` asks for.
void WriteEntries(const SnapshotSource& source, const KeyTable& table,
                  FunctionRef<bool(const Entry&)> write);

}  // namespace redoubt
