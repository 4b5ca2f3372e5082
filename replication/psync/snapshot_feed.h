// One snapshot on its way to the replicas that share it, from a child's pipe or from a file.
//
// Invariant: the next piece is read only when every replica has room for it, so memory stays
// bounded and the slowest sets the pace.
// Thread: the reactor's.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/net/reactor.h"
#include "replication/psync/dataset.h"
#include "replication/psync/replica_link.h"
#include "replication/psync/stream.h"

namespace redoubt {

class SnapshotFeed {
 public:
  SnapshotFeed(Reactor& reactor, SnapshotMaker& maker, std::vector<ReplicaLink*> links)
      : reactor_(reactor), maker_(maker), links_(std::move(links)) {}
  ~SnapshotFeed();

  // A failure, now or later, drops the links.
  void Start(const ReplicationStream& stream, bool diskless, SnapshotForm form, MonoTime now);
  // Call this once a turn.
  void Pump(MonoTime now);
  void Forget(const ReplicaLink& link);
  bool finished() const { return links_.empty(); }

 private:
  Status StartPipe(SnapshotForm form);
  Status StartFile();
  Status OnSaved(Result<Fd> file);
  void BeginTransfer(std::string_view size_or_mark);
  Status Forward(MonoTime now);
  void Complete(MonoTime now);
  void FailUnless(const Status& status);

  Reactor& reactor_;
  SnapshotMaker& maker_;
  std::vector<ReplicaLink*> links_;
  bool child_running_ = false;
  Fd input_;
  bool input_ended_ = false;
  std::unique_ptr<FdWatch> watch_;  // Set if the input is a pipe.
  bool awaiting_input_ = false;
  std::string end_mark_;  // Empty if the size was sent instead.
  std::vector<char> piece_;
};

}  // namespace redoubt
