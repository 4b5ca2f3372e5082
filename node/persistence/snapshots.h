// The contract between persistence and replication: taking a snapshot, loading one, and what the
// disk is known to hold.
//
// Thread: the reactor's, callbacks included. A callback never runs inside the call that set it.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/file.h"
#include "common/result.h"
#include "common/slots.h"
#include "node/formats/rdb_format.h"
#include "node/formats/replication_point.h"

namespace redoubt {

// What start-up found on the disk.
struct Recovery {
  std::optional<ReplicationPoint> point;
  // Whether the data is exactly that of `point`, so that PSYNC may continue from it. Otherwise the
  // data is somewhat newer, and `point` serves only to rank the node in a failover. Loading never
  // drops expired keys.
  bool exact = false;
  // Whether the disk holds all that the previous process acknowledged. That is so if it shut down
  // cleanly with a save or an AOF, or ran under `appendfsync always`. The mark that said so has
  // been durably removed by now.
  bool intact = false;
  uint64_t intact_incarnation = 0;  // The previous process's, if the mark named it.
};

// Replication, as persistence sees it. The journal is flushed before each of these queries.
class ReplicationObserver {
 public:
  virtual ~ReplicationObserver() = default;

  // The replication point of the current data, or nothing if the data belongs to no replication
  // stream. It is asked for each snapshot.
  virtual std::optional<ReplicationPoint> Point() = 0;
  // Cheap ways to get the offset and the database of Point(), for each turn that appends to the
  // AOF.
  virtual uint64_t Offset() = 0;
  virtual int StreamDb() = 0;
  // This process's incarnation, as in its state file, or 0 if it has none.
  virtual uint64_t Incarnation() = 0;

  // The receipts of sessions, which a snapshot holds beside the data that they tell of.
  virtual std::vector<std::string> SessionRecords() = 0;
  virtual void ReplaceSessionRecords(const std::vector<std::string>& payloads) = 0;

  // Called once, when start-up has loaded the data.
  virtual void OnRecovered(const Recovery& recovery) = 0;
  // The data has left memory to make room for a full sync. Point() must now have no value.
  virtual void OnDataDropped() = 0;
  // The node began, or ceased, to refuse writes because of its disk.
  virtual void OnDiskFailed(bool failed) = 0;
  // SyncedOffset() may have moved.
  virtual void OnAofSynced() = 0;
  // Called before and after a fork, during which every thread of the process may stand still.
  virtual void OnFork(bool begins) = 0;
  // A snapshot has ended, whoever started it, and another may start.
  virtual void OnChildEnded() = 0;
};

// A snapshot that arrives in pieces and is parsed meanwhile on another thread. Destroying it before
// its `done` has run abandons the load; `done` may destroy it. The old data is untouched unless
// OnDataDropped has said otherwise.
class IncomingSnapshot {
 public:
  virtual ~IncomingSnapshot() = default;

  // Copies RDB bytes, without the framing of the transfer. Returns false if several megabytes are
  // waiting. The bytes were still accepted, but the caller should stop reading until `on_room`
  // runs.
  virtual bool Append(std::string_view bytes) = 0;
  // Says that no more bytes will come. The data is never swapped in before this call.
  virtual void Finish() = 0;
};

class Snapshots {
 public:
  using Done = std::function<void(Status)>;
  // On success the new data has just replaced the old, and the AOF is starting afresh. The point is
  // the snapshot's own, if it has one. Set the new Point() before returning.
  using Loaded = std::function<void(Result<std::optional<ReplicationPoint>>)>;

  struct Destination {
    // The pipe that gets the snapshot. It is closed at the end, whether or not that is complete.
    Fd fd;
    // If this is set, the snapshot is the commands that rebuild these slots instead of an RDB.
    std::optional<SlotRange> slots;
    // If this is set, it takes the place of `rdb-family`.
    std::optional<rdb::Family> family;
  };

  virtual ~Snapshots() = default;

  // The id or the data epoch of Point() changed, or it began or ceased to have a value.
  virtual void PointChanged() = 0;

  // Only one snapshot is written at a time, whether for replication, BGSAVE or an AOF rewrite.
  virtual bool child_running() const = 0;
  // How many keys it has written.
  virtual uint64_t child_progress() const = 0;
  // StartTransfer and StartSave cut the journal and begin at once, so the snapshot matches Point()
  // when they return. Do not call them from a command that has already changed data. If they return
  // an error, `done` never runs.
  virtual Status StartTransfer(Destination destination, Done done) = 0;
  // As BGSAVE: when it is done, the snapshot is at rdb_path().
  virtual Status StartSave(Done done) = 0;
  // Ends a snapshot that one of those two started; its `done` never runs.
  virtual void CancelSnapshot() = 0;
  virtual std::string rdb_path() const = 0;

  // True from the start of the process until OnRecovered.
  virtual bool recovering() const = 0;
  // Only one load runs at a time, and the old data is served meanwhile. With `keep_on_disk` the
  // bytes also go to a file, which replaces rdb_path() when the data is swapped in; and the old
  // data is dropped early if memory does not hold both. `history` is the replication id that the
  // master announced.
  virtual std::unique_ptr<IncomingSnapshot> StartLoad(const std::string& history, bool keep_on_disk,
                                                      std::function<void()> on_room,
                                                      Loaded done) = 0;
  // Whether the old data has been dropped, and the snapshot that replaces it has fully arrived and
  // is being loaded.
  virtual bool replacing_dropped_data() const = 0;

  // Call this when the node becomes a master. If its data was dropped, it continues empty, and the
  // old files are set aside.
  virtual void GiveUpDroppedData() = 0;

  virtual bool aof_enabled() const = 0;
  // The Offset() up to which the AOF is fsynced; nothing while it is off or awaits its first
  // rewrite. It flushes the AOF first, so under `appendfsync always` the answer is Offset(). Call
  // it before acknowledging an offset.
  virtual std::optional<uint64_t> SyncedOffset() = 0;
  // Starts an fsync of the AOF in the background, whatever `appendfsync` says.
  virtual void StartAofSync() = 0;
};

}  // namespace redoubt
