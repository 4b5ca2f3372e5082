#pragma once

#include <memory>

#include "common/result.h"
#include "node/formats/byte_sink.h"
#include "node/formats/snapshot.h"
#include "node/formats/snapshot_draft.h"
#include "node/keyspace/access_clock.h"

namespace redoubt {

// Writes the parts of a snapshot in its format, which is an RDB or commands. Keys may come in any
// order, and a database may be selected many times.
//
// A writer remembers the sink's first error, and from then on discards what it is given. It takes
// no lock and logs nothing, so a forked child may use one. Only Begin looks at the keyspace.
class SnapshotWriter {
 public:
  // `source` must outlive the writer.
  static std::unique_ptr<SnapshotWriter> ForSink(const SnapshotSource& source, ByteSink& sink);
  // This writer leaves compression and the checksum to the one that later appends the draft.
  static std::unique_ptr<SnapshotWriter> ForDraft(const SnapshotSource& source,
                                                  SnapshotDraft& draft);
  virtual ~SnapshotWriter() = default;

  virtual void Begin() = 0;
  virtual void Select(int db) = 0;
  // Tells a loader how many keys of the selected database are still to come.
  virtual void Announce(size_t /*keys*/, size_t /*expiring*/) {}
  virtual void Write(const Entry& entry, const AccessClock& clock) = 0;
  // Shows the receiver of some slots that the scan goes on, as their keys may lie far apart.
  virtual void Ping() {}
  virtual void Append(const SnapshotDraft& draft) = 0;
  // A writer that is in a hurry does not compress.
  virtual void SetHurried(bool /*hurried*/) {}

  virtual bool ok() const = 0;
  // Both hand everything to the sink.
  virtual Status Flush() = 0;
  virtual Status End() = 0;
};

inline constexpr Seconds kSlotPingPeriod{1};

// Writes a whole snapshot of a keyspace that nothing changes meanwhile.
Status WriteSnapshot(const SnapshotSource& source, ByteSink& sink);

}  // namespace redoubt
