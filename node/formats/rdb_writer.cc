#include "node/formats/rdb_writer.h"

#include "common/version.h"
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
  const int version = rdb::VersionFor(source.family, source.keyspace.HasFieldDeadlines());
  out.Bytes(rdb::FamilyOf(version) == rdb::Family::kValkey
                ? fmt::format("{}{:03}", rdb::kValkeyMagic, version)
                : fmt::format("{}{:04}", rdb::kMagic, version));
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

class RdbWriter final : public SnapshotWriter {
 public:
  RdbWriter(const SnapshotSource& source, RdbOutput out) : source_(source), out_(std::move(out)) {}

  void Begin() override { WriteHeader(source_, out_); }
  void Select(int db) override {
    out_.Byte(rdb::kSelectDb);
    out_.Length(db);
  }
  void Announce(size_t keys, size_t expiring) override {
    out_.Byte(rdb::kTableSizes);
    out_.Length(keys);
    out_.Length(expiring);
  }
  void Write(const Entry& entry, const AccessClock& clock) override {
    if (entry.has_expiry()) {
      out_.Byte(rdb::kExpiryMillis);
      out_.Fixed(entry.expiry());
    }
    if (source_.with_access) WriteAccess(clock, entry, out_);
    out_.Byte(static_cast<uint8_t>(RdbTypeOf(entry, source_.family)));
    out_.String(entry.key());
    WriteRdbValue(entry, source_.family, out_);
  }
  void Append(const SnapshotDraft& draft) override { out_.Append(draft); }
  void SetHurried(bool hurried) override { out_.set_compress(source_.compress && !hurried); }

  bool ok() const override { return out_.ok(); }
  Status Flush() override { return out_.Flush(); }
  Status End() override {
    out_.Byte(rdb::kEnd);
    out_.Fixed(source_.checksum ? out_.Checksum() : uint64_t{0});
    return out_.Flush();
  }

 private:
  const SnapshotSource& source_;
  RdbOutput out_;
};

}  // namespace

std::unique_ptr<SnapshotWriter> MakeRdbWriter(const SnapshotSource& source, RdbOutput out) {
  return std::make_unique<RdbWriter>(source, std::move(out));
}

}  // namespace redoubt
