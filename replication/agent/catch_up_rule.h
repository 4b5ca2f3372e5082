// Decides when a replica's data belongs to its master's epoch, and when the replica may serve
// reads. The node and the simulator both use this class.
//
// The data epoch. A failover ranks nodes by the epoch of their data and then by offset, as Raft
// ranks logs by last term and then by length. A replica that took the new epoch as soon as its link
// was up would outrank nodes that hold writes which it still lacks. So the source names the offset
// at which its epoch began, and the replica takes the epoch only when it has applied the stream up
// to there. It does so before it acknowledges that offset. A source that names no offset (a stock
// server, or Redoubt 0.1.0) gives its epoch as soon as the link is up.
//
// Reads. Sentinels that have yet to hear of a failover still send clients to the old master, and a
// node that has restarted may have old data or none. A client would take what it reads there for
// the master's data. So such a node serves no reads until it has reached the same offset.
#pragma once

#include <cstdint>
#include <optional>

#include "replication/agent/assignment.h"

namespace redoubt::agent {

// The epoch that following the assignment's source leads to. There is none during a failover's
// catch-up, since that source is not the master of the epoch and may never be.
std::optional<Epoch> EpochOfSource(const Assignment& assignment);

class CatchUpRule {
 public:
  // The node is told whom to follow. `epoch` is from EpochOfSource, and is empty outside a group.
  void Follow(std::optional<Epoch> epoch, bool source_is_member);
  // The source has accepted a link, and has said where its epoch began.
  void OnLinkUp(uint64_t epoch_start) { epoch_start_ = epoch_start; }
  // Call this while the link is up, before each acknowledgement. If it returns an epoch, that is
  // the data's epoch from now on.
  [[nodiscard]] std::optional<Epoch> OnApplied(uint64_t offset);
  // The node has been master or has dropped its data, so it has to catch up again.
  void Reset() { caught_up_ = false; }

  // Whether a replica in a group may answer commands that use its data.
  bool MayServeReads() const;
  // A snapshot is always from after the start of its master's epoch, so it has this epoch at once.
  Epoch snapshot_epoch() const { return epoch_.value_or(Epoch()); }

 private:
  std::optional<Epoch> epoch_;
  bool source_is_member_ = false;
  uint64_t epoch_start_ = 0;
  bool caught_up_ = false;
};

}  // namespace redoubt::agent
