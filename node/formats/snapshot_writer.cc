#include "node/formats/snapshot_writer.h"

#include <array>
#include <thread>

#include "common/function_ref.h"
#include "node/formats/command_writer.h"
#include "node/formats/rdb_writer.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {
namespace {

// Visits a table's entries in batches, for as long as `visit` returns true.
void ForEachBatch(const KeyTable& table, FunctionRef<bool(std::span<const Entry*>)> visit) {
  std::array<const Entry*, 32> batch{};
  for (auto next = table.keys().begin(); next != table.keys().end();) {
    size_t count = 0;
    for (; count < batch.size() && next != table.keys().end(); ++next) batch[count++] = *next;
    const auto entries = std::span(batch).first(count);
    // The table's iterator has prefetched the entries; this reaches one step further.
    for (const Entry* entry : entries) entry->PrefetchContents();
    if (!visit(entries)) return;
  }
}

}  // namespace

std::unique_ptr<SnapshotWriter> SnapshotWriter::ForSink(const SnapshotSource& source,
                                                        ByteSink& sink) {
  return source.as_commands ? MakeCommandWriter(source, sink)
                            : MakeRdbWriter(source, RdbOutput(sink, source.compress));
}

std::unique_ptr<SnapshotWriter> SnapshotWriter::ForDraft(const SnapshotSource& source,
                                                         SnapshotDraft& draft) {
  return source.as_commands ? MakeCommandWriter(source, draft)
                            : MakeRdbWriter(source, RdbOutput::ForDraft(draft, source.compress));
}

Status WriteSnapshot(const SnapshotSource& source, ByteSink& sink) {
  const std::unique_ptr<SnapshotWriter> writer = SnapshotWriter::ForSink(source, sink);
  MonoTime pinged_at = MonoClock::now();
  writer->Begin();
  for (const Database& db : source.keyspace.databases()) {
    if (db.table().size() == 0) continue;
    writer->Select(db.index());
    writer->Announce(db.table().size(), db.table().expiring_count());
    ForEachBatch(db.table(), [&](std::span<const Entry*> entries) {
      for (const Entry* entry : entries) {
        if (source.Includes(*entry)) writer->Write(*entry, source.keyspace.access());
        if (!writer->ok()) return false;
        if (source.key_delay.count() > 0) std::this_thread::sleep_for(source.key_delay);
      }
      if (source.keys_written != nullptr) *source.keys_written += entries.size();
      if (!source.slots || MonoClock::now() - pinged_at < kSlotPingPeriod) return true;
      pinged_at = MonoClock::now();
      writer->Ping();
      return writer->Flush().ok();
    });
  }
  return writer->End();
}

}  // namespace redoubt
