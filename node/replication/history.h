// Ties the replication stream to the data: records a master's effects in it, and knows the point
// that is stored with the data.
//
// Invariant: while the node originates an active stream, every effect goes into it.
// Thread: the reactor's.
#pragma once

#include <initializer_list>
#include <optional>

#include "node/keyspace/journal.h"
#include "node/persistence/snapshots.h"
#include "replication/psync/stream.h"

namespace redoubt {

class History : private JournalSink {
 public:
  History(Journal& journal, Snapshots& snapshots) : journal_(journal), snapshots_(snapshots) {}
  ~History() override { SetRecording(false); }

  ReplicationStream& stream() { return stream_; }
  const ReplicationStream& stream() const { return stream_; }
  uint64_t data_epoch() const { return data_epoch_; }
  // The offset at which the data became that of its epoch.
  ReplOffset epoch_start() const { return epoch_start_; }
  // The database that the stream has selected at its end.
  int stream_db() const;
  std::optional<ReplicationPoint> Point() const;
  // Brings the stream up to the last finished command.
  void Flush() { journal_.Flush(); }
  // The offset that covers every change so far; only pings and the like come after it.
  ReplOffset LastChange();

  void Restore(const Recovery& recovery);
  void SetDataEpoch(uint64_t epoch);

  // As a master. The stream is this node's own from here on, under a new id.
  void Originate();
  void StopOriginating();
  // Starts the stream, if there is none.
  void Activate();
  void Deactivate();
  // No replica can continue from what it has.
  void Disown();
  // For replicas only, not the AOF.
  void AppendSignal(std::initializer_list<std::string_view> command);

  // As a replica.
  void OnLoaded(ReplicationPoint point);
  void Rename(std::string id);
  void AppendApplied(std::string_view commands, int selected_db);

 private:
  void OnJournal(std::string_view encoded) override;
  void SetRecording(bool recording);

  Journal& journal_;
  Snapshots& snapshots_;
  ReplicationStream stream_;
  ReplOffset last_change_ = 0;
  uint64_t data_epoch_ = 0;
  ReplOffset epoch_start_ = 0;
  int stream_db_ = 0;  // While not recording.
  bool originating_ = false;
  bool recording_ = false;
};

}  // namespace redoubt
