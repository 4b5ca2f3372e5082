#include "node/formats/rdb_writer.h"

#include <array>
#include <thread>

#include "common/version.h"
#include "node/formats/rdb_output.h"
#include "node/formats/rdb_value_writer.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {
namespace {

void WriteAux(std::string_view name, std::string_view value, RdbOutput& out) {
  out.Byte(rdb::kAux);
  out.String(name);
  out.String(value);
}

void WriteHeader(const SnapshotSource& source, RdbOutput& out) {
  out.Bytes(fmt::format("{}{:04}", rdb::kMagic, rdb::kWrittenVersion));
  WriteAux("redis-ver", kRedisVersion, out);
  WriteAux("redoubt-ver", RedoubtVersion(), out);
  WriteAux("redis-bits", "64", out);
  WriteAux("ctime", std::to_string(source.keyspace.clock().WallMillis() / 1000), out);
  WriteAux("aof-base", source.aof_base ? "1" : "0", out);
  if (const std::optional<ReplicationPoint>& point = source.point) {
    WriteAux(rdb::kAuxStreamDb, std::to_string(point->stream_db), out);
    WriteAux(rdb::kAuxReplicationId, point->id, out);
    WriteAux(rdb::kAuxOffset, std::to_string(point->offset), out);
    WriteAux(rdb::kAuxDataEpoch, std::to_string(point->data_epoch), out);
  }
  for (const std::string& payload : source.session_records)
    WriteAux(rdb::kAuxSessions, payload, out);
  for (const std::string& library : source.functions) {
    out.Byte(rdb::kFunction);
    out.String(library);
  }
}

void WriteAccess(const AccessClock& clock, const Entry& entry, RdbOutput& out) {
  if (clock.count_frequency) {
    out.Byte(rdb::kFrequency);
    out.Byte(static_cast<uint8_t>(clock.Frequency(entry)));
  } else {
    out.Byte(rdb::kIdle);
    out.Length(clock.IdleSeconds(entry));
  }
}

void WriteDatabase(const SnapshotSource& source, const Database& db, RdbOutput& out) {
  out.Byte(rdb::kSelectDb);
  out.Length(db.index());
  out.Byte(rdb::kTableSizes);
  out.Length(db.table().size());
  out.Length(db.table().expiring_count());
  WriteEntries(source, db.table(), [&](const Entry& entry) {
    if (entry.has_expiry()) {
      out.Byte(rdb::kExpiryMillis);
      out.Fixed(entry.expiry());
    }
    if (source.with_access) WriteAccess(source.keyspace.access(), entry, out);
    out.Byte(static_cast<uint8_t>(RdbTypeOf(entry)));
    out.String(entry.key());
    WriteRdbValue(entry, out);
    return out.ok();
  });
}

}  // namespace

void WriteEntries(const SnapshotSource& source, const KeyTable& table,
                  FunctionRef<bool(const Entry&)> write) {
  std::array<const Entry*, 32> batch{};
  for (auto next = table.keys().begin(); next != table.keys().end();) {
    size_t count = 0;
    for (; count < batch.size() && next != table.keys().end(); ++next) batch[count++] = *next;
    const auto entries = std::span(batch).first(count);
    // The table's iterator has prefetched the entries; this reaches one step further.
    for (const Entry* entry : entries) entry->PrefetchContents();
    for (const Entry* entry : entries) {
      if (!write(*entry)) return;
      if (source.key_delay.count() > 0) std::this_thread::sleep_for(source.key_delay);
    }
    if (source.keys_written != nullptr) *source.keys_written += count;
  }
}

Status WriteRdb(const SnapshotSource& source, ByteSink& sink) {
  RdbOutput out(sink, source.compress);
  WriteHeader(source, out);
  for (const Database& db : source.keyspace.databases()) {
    if (db.table().size() > 0) WriteDatabase(source, db, out);
  }
  out.Byte(rdb::kEnd);
  out.Fixed(source.checksum ? out.Checksum() : uint64_t{0});
  return out.Flush();
}

}  // namespace redoubt
