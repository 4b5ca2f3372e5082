// The interface through which replication takes snapshots of the data and loads them.
//
// Thread: the reactor's, callbacks included. A callback never runs inside the call that set it.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "common/file.h"
#include "common/result.h"
#include "replication/psync/backlog.h"

namespace redoubt {

// Redis and Valkey cannot read each other's snapshots of hash fields that expire.
enum class SnapshotForm : uint8_t { kAny, kRedis, kValkey };

class SnapshotMaker {
 public:
  virtual ~SnapshotMaker() = default;

  virtual size_t KeyCount() const = 0;
  // False while a snapshot is being made, for whatever purpose.
  virtual bool CanSnapshot() const = 0;
  // The form that a file would have now. It is kAny if the data needs nothing of either family.
  virtual SnapshotForm FileForm() const = 0;
  // Both fork at once, so the snapshot holds the data at the stream's present offset.
  virtual Status SnapshotToPipe(Fd pipe, SnapshotForm form, std::function<void(Status)> done) = 0;
  virtual Status SnapshotToFile(std::function<void(Result<Fd> file)> done) = 0;
  // The snapshot's `done` will not run.
  virtual void CancelSnapshot() = 0;
};

class SnapshotLoader {
 public:
  virtual ~SnapshotLoader() = default;

  // The old data stays until the new is whole, unless memory is too short for both; it then goes
  // earlier, and the stream with it. On success the stream is at `id` and `offset` by the time that
  // `done` runs.
  virtual void BeginLoad(std::string id, ReplOffset offset, std::function<void()> on_room,
                         std::function<void(Status)> done) = 0;
  // If it returns false, feed it no more until `on_room` has run.
  virtual bool FeedLoad(std::string_view bytes) = 0;
  virtual void FinishLoad() = 0;
  // The load's `done` will not run. This does nothing if there is no load.
  virtual void AbandonLoad() = 0;
};

}  // namespace redoubt
