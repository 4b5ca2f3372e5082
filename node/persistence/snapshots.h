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

#include "common/file.h"
#include "common/result.h"
#include "common/slots.h"
#include "node/formats/replication_point.h"

namespace redoubt {

// What start-up found on the disk.
struct Recovery {
  std::optional<ReplicationPoint> point;
  // The data is exactly that of `point`, so PSYNC may continue from it. Otherwise it is somewhat
  // later, and `point` serves only for ranking. Loading drops no expired key.
  bool exact = false;
  // Nothing that the previous process acknowledged is missing: it shut down cleanly with a save or
  // an AOF, or ran under `appendfsync always`. The mark that said so is durably gone by now.
  bool intact = false;
  uint64_t intact_incarnation = 0;  // That process's, if the mark named it.
};

// Replication, as persistence sees it. The effect stream is flushed before every question.
class ReplicationObserver {
 public:
  virtual ~ReplicationObserver() = default;

  // Of the data as it is now; nothing if it belongs to no stream. Asked for each snapshot.
  virtual std::optional<ReplicationPoint> Point() = 0;
  // The same offset and database, cheaply: asked in each turn that appends to the AOF.
  virtual uint64_t Offset() = 0;
  virtual int StreamDb() = 0;
  // Of this process in its state file; 0 if it has none.
  virtual uint64_t Incarnation() = 0;

  // Once, when start-up has loaded the data.
  virtual void OnRecovered(const Recovery& recovery) = 0;
  // The data has left memory to make room for a full sync. Point() must now have no value.
  virtual void OnDataDropped() = 0;
  // The node began, or ceased, to refuse writes because of its disk.
  virtual void OnDiskFailed(bool failed) = 0;
  // SyncedOffset() may have moved.
  virtual void OnAofSynced() = 0;
  // Before and after a fork, during which every thread of the process may stand still.
  virtual void OnFork(bool begins) = 0;
  // A child has ended, whoever started it, and another may start.
  virtual void OnChildEnded() = 0;
};

// A snapshot that arrives in pieces and is parsed meanwhile on another thread. Destroying it before
// its `done` has run abandons the load; `done` may destroy it. The old data is untouched unless
// OnDataDropped has said otherwise.
class IncomingSnapshot {
 public:
  virtual ~IncomingSnapshot() = default;

  // Copies RDB bytes, without the framing of the transfer. False if several megabytes are waiting:
  // they were taken all the same, but stop reading until `on_room` runs.
  virtual bool Append(std::string_view bytes) = 0;
  // No more will come. The data is never swapped in before this call.
  virtual void Finish() = 0;
};

class Snapshots {
 public:
  using Done = std::function<void(Status)>;
  // On success the new data has just replaced the old, and the AOF is starting afresh. The point is
  // the snapshot's own, if it has one. Set the new Point() before returning.
  using Loaded = std::function<void(Result<std::optional<ReplicationPoint>>)>;

  // Where a child writes `prefix`, the RDB and `suffix`: a pipe or a socket, blocking or not.
  struct Destination {
    Fd fd;
    std::string prefix;
    std::string suffix;
    // In the place of the RDB, the commands that rebuild these slots.
    std::optional<SlotRange> slots;
  };

  virtual ~Snapshots() = default;

  // The id or the data epoch of Point() changed, or it began or ceased to have a value.
  virtual void PointChanged() = 0;

  // There is one child at a time, for these, BGSAVE and the AOF's rewrite alike.
  virtual bool child_running() const = 0;
  // How many keys it has written.
  virtual uint64_t child_progress() const = 0;
  // Both cut the effect stream and fork at once, so the snapshot is that of Point() on return. Not
  // from inside a command that has had effects. On an error `done` never runs.
  virtual Status StartTransfer(Destination destination, Done done) = 0;
  // As BGSAVE: when it is done, the snapshot is at rdb_path().
  virtual Status StartSave(Done done) = 0;
  // Kills a child that one of those two started; its `done` never runs.
  virtual void CancelSnapshot() = 0;
  virtual std::string rdb_path() const = 0;

  // True from the start of the process until OnRecovered.
  virtual bool recovering() const = 0;
  // One load at a time; the old data is served meanwhile. With `keep_on_disk` the bytes also go to
  // a file, which replaces rdb_path() when the data is swapped in; and the old data is dropped
  // early if memory does not hold both. `history` is the replication id that the master announced.
  virtual std::unique_ptr<IncomingSnapshot> StartLoad(const std::string& history, bool keep_on_disk,
                                                      std::function<void()> on_room,
                                                      Loaded done) = 0;
  // The old data is dropped, and the snapshot in its place has arrived whole and is being loaded.
  virtual bool replacing_dropped_data() const = 0;

  // The node becomes a master. If its data was dropped, it goes on empty, and the old files are
  // set aside.
  virtual void GiveUpDroppedData() = 0;

  virtual bool aof_enabled() const = 0;
  // The Offset() up to which the AOF is fsynced; nothing while it is off or awaits its first
  // rewrite. It flushes the AOF first, so under `appendfsync always` the answer is Offset(): ask
  // before acknowledging.
  virtual std::optional<uint64_t> SyncedOffset() = 0;
  // Starts an fsync of the AOF in the background, whatever `appendfsync` says.
  virtual void StartAofSync() = 0;
};

}  // namespace redoubt
