#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "node/persistence/child_process.h"
#include "node/persistence/forkless_snapshot.h"

namespace redoubt {

class Config;
class InfoRegistry;

// The snapshot that is written while the node goes on, in the way that `snapshot-mode` says.
//
// Invariant: there is at most one.
// Thread: the reactor's.
class BackgroundSnapshot {
 public:
  enum class Purpose { kSave, kTransfer, kAofRewrite };
  using Done = std::function<void(Status)>;
  struct Hooks {
    // Called before and after each fork.
    std::function<void(bool begins)> on_fork;
    // Called, between turns, after running() has become false.
    std::function<void()> on_ended;
  };

  BackgroundSnapshot(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
                     Clients& clients, Dispatcher& dispatcher, LatencyMonitor& latency,
                     Hooks hooks);

  // While this is true, no snapshot can start. After one that did not succeed it may stay true for
  // a moment, without a purpose.
  bool running() const { return child_.running() || forkless_.busy(); }
  bool running(Purpose purpose) const { return purpose_ == purpose; }
  uint64_t keys_written() const;
  // The seconds since the snapshot with this purpose started, or -1 if there is none.
  int64_t SecondsRunning(Purpose purpose) const;
  // The extra memory that the last snapshot with this purpose took: the pages that copy-on-write
  // duplicated, or the peak of its queue.
  uint64_t last_copied_bytes(Purpose purpose) const { return copied_[static_cast<int>(purpose)]; }
  // The part of this process's memory that is in use only because a snapshot is running.
  uint64_t overhead_bytes() const { return forkless_.overhead_bytes(); }

  // The snapshot is of the data as it is now. On an error `done` never runs.
  Status Start(Purpose purpose, SnapshotSource source, SnapshotTarget target, Done done);
  // `done` runs at once, with an error for which IsCancellation is true, and no file is created or
  // replaced afterwards.
  void Cancel();
  static bool IsCancellation(const Status& status) { return ChildProcess::IsCancellation(status); }

 private:
  Status Fork(SnapshotSource& source, const SnapshotTarget& target);
  void Finish(const Status& outcome, uint64_t copied_bytes);
  void Report(InfoRegistry& info);

  Reactor& reactor_;
  Keyspace& keyspace_;
  const std::string& mode_;
  const std::function<void()> on_ended_;
  ChildProcess child_;
  ForklessSnapshot forkless_;
  std::optional<Purpose> purpose_;
  Done done_;
  MonoTime started_;
  uint64_t total_keys_ = 0;
  uint64_t copied_[3] = {};
  uint64_t snapshots_ = 0;
};

}  // namespace redoubt
