#include "node/replication/snapshot_port.h"

#include <fcntl.h>

#include "node/engine/config/config.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {

SnapshotPort::SnapshotPort(Config& config, const Keyspace& keyspace, Snapshots& snapshots,
                           OnReplaced on_replaced)
    : keyspace_(keyspace),
      snapshots_(snapshots),
      diskless_load_(config.Text("repl-diskless-load")),
      family_(config.Text("rdb-family")),
      on_replaced_(std::move(on_replaced)) {}

size_t SnapshotPort::KeyCount() const { return keyspace_.KeyCount(); }

bool SnapshotPort::CanSnapshot() const {
  return !snapshots_.child_running() && !snapshots_.recovering();
}

SnapshotForm SnapshotPort::FileForm() const {
  if (!keyspace_.HasFieldDeadlines()) return SnapshotForm::kAny;
  return rdb::FamilyNamed(family_) == rdb::Family::kValkey ? SnapshotForm::kValkey
                                                           : SnapshotForm::kRedis;
}

Status SnapshotPort::SnapshotToPipe(Fd pipe, SnapshotForm form, std::function<void(Status)> done) {
  const rdb::Family family =
      form == SnapshotForm::kValkey ? rdb::Family::kValkey : rdb::Family::kRedis;
  return snapshots_.StartTransfer({.fd = std::move(pipe), .family = family}, std::move(done));
}

Status SnapshotPort::SnapshotToFile(std::function<void(Result<Fd>)> done) {
  return snapshots_.StartSave([this, on_file = std::move(done)](const Status& saved) {
    on_file(saved.ok() ? OpenFile(snapshots_.rdb_path(), O_RDONLY) : saved);
  });
}

void SnapshotPort::BeginLoad(std::string id, ReplOffset offset, std::function<void()> on_room,
                             std::function<void(Status)> done) {
  const bool keep_on_disk =
      diskless_load_ == "disabled" || (diskless_load_ == "on-empty-db" && KeyCount() > 0);
  const ReplicationPoint announced{std::move(id), offset};
  incoming_ = snapshots_.StartLoad(
      announced.id, keep_on_disk, std::move(on_room),
      [this, announced, on_done = std::move(done)](Result<std::optional<ReplicationPoint>> loaded) {
        if (loaded.ok()) {
          ReplicationPoint point = announced;
          if (loaded->has_value()) point.stream_db = (*loaded)->stream_db;
          on_replaced_(std::move(point));
        }
        // A copy, since the call ends the load, and with it this closure.
        const std::function<void(Status)> finish = on_done;
        finish(loaded.status());
      });
}

}  // namespace redoubt
