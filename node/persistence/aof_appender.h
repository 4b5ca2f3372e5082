#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "common/byte_buffer.h"
#include "common/file.h"
#include "common/net/reactor.h"
#include "common/worker.h"
#include "node/formats/replication_point.h"
#include "node/keyspace/journal.h"

namespace redoubt {

class Dataset;

// Appends the journal to one file, a batch at a time, and knows how much of it is synced.
//
// Invariant: the file ends with a whole batch, unless it is broken(). Bytes that a failed write
// could not store are kept for the next attempt.
// Thread: the reactor's. Only the background fsync runs elsewhere.
class AofAppender final : private JournalSink {
 public:
  // `on_synced` is called after each background fsync, whether it worked or not.
  AofAppender(Reactor& reactor, Dataset& dataset, const bool& timestamps,
              std::function<void()> on_synced);
  ~AofAppender() override;

  // Later changes go to this file, instead of any file that was open before.
  Status Open(const std::string& path, bool truncate);
  // Closes the file, and discards the changes that have not been written.
  void Close();
  bool is_open() const { return file_ != nullptr; }

  // If the replication point differs from the one last written, makes the next batch record it in
  // full, even if that batch has no commands.
  void RestatePoint();
  bool has_unwritten() const { return !unwritten_.empty() || restate_point_; }
  Status Write();
  // Reserves disk space for the next few batches, so that a full disk is noticed before the node
  // accepts a write that it cannot store.
  Status ReserveRoom();
  Status SyncNow();
  // Does nothing if an fsync is under way, or if everything is synced.
  void SyncInBackground();

  // After a failed fsync the kernel may have dropped any of the unsynced bytes, and a later one
  // would not say so. Only a new file helps.
  const Status& broken() const { return broken_; }
  bool syncing() const { return syncing_; }
  uint64_t size() const { return size_; }
  // The replication point of the file's last batch, or null unless everything is written and
  // synced.
  const ReplicationPoint* synced_point() const {
    return point_ && !has_unwritten() && synced_size_ >= size_ ? &*point_ : nullptr;
  }
  size_t unwritten_bytes() const { return unwritten_.size(); }
  // See Snapshots::SyncedOffset.
  std::optional<uint64_t> SyncedOffset() const;

 private:
  void OnJournal(std::string_view encoded) override { unwritten_.Append(encoded); }
  void ComposeHeader();
  Status WriteBatch();
  void NoteSynced(int error, uint64_t size, uint64_t offset);

  Reactor& reactor_;
  Dataset& dataset_;
  const bool& timestamps_;
  std::function<void()> on_synced_;

  std::shared_ptr<Fd> file_;  // Shared with a background fsync.
  ByteBuffer unwritten_;
  ByteBuffer header_;
  std::optional<ReplicationPoint> point_;
  bool restate_point_ = false;
  int64_t stamped_second_ = 0;
  uint64_t size_ = 0;
  uint64_t reserved_size_ = 0;
  uint64_t written_offset_ = 0;
  uint64_t synced_size_ = 0;
  std::optional<uint64_t> synced_offset_;
  bool syncing_ = false;
  Status broken_;
  Worker syncer_{"aof-fsync"};
};

}  // namespace redoubt
