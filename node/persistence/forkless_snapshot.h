#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>

#include "common/net/reactor.h"
#include "common/worker.h"
#include "node/engine/dispatch/dispatcher.h"
#include "node/persistence/snapshot_scan.h"

namespace redoubt {

class Clients;
class LatencyMonitor;

// Runs snapshots inside the node's process, one at a time. It gives the scan its slices of the
// reactor's time and the queue its threads, and postpones the clients that want to change a large
// value that is being written.
//
// Thread: the reactor's.
class ForklessSnapshot final : private Guard {
 public:
  using Done = std::function<void(Status)>;

  // `on_idle` is called when busy() has become false.
  ForklessSnapshot(Reactor& reactor, Keyspace& keyspace, Clients& clients, Dispatcher& dispatcher,
                   LatencyMonitor& latency, std::function<void()> on_idle);
  ~ForklessSnapshot() override;

  // After a failure or a cancellation this stays true until the scan has marked every entry.
  bool busy() const { return queue_ != nullptr; }
  uint64_t keys_written() const { return keys_written_; }
  // The most memory that the latest snapshot's queue has held.
  uint64_t peak_queue_bytes() const { return busy() ? queue_->peak_bytes() : last_peak_bytes_; }
  // At least the memory that is in use only because a snapshot is running.
  uint64_t overhead_bytes() const;
  // What snapshots have spilled to the disk in all.
  uint64_t spilled_bytes() const { return spilled_bytes_ + (busy() ? queue_->spilled_bytes() : 0); }

  // Not while busy(). `done` never runs inside this call.
  void Start(SnapshotSource source, SnapshotTarget target, Done done);
  // `done` will not run.
  void Cancel();

 private:
  struct Waker;

  Status Admit(Request& request) override;
  bool ShouldPostpone(int db, const Command& command, Args args);
  void Abandon();
  void RunSlice();
  Status Scan();
  void ResumeClients();
  void ReleaseIfFinished();

  Reactor& reactor_;
  Keyspace& keyspace_;
  Clients& clients_;
  Dispatcher& dispatcher_;
  LatencyMonitor& latency_;
  const std::function<void()> on_idle_;

  std::shared_ptr<SnapshotQueue> queue_;
  std::optional<SnapshotScan> scan_;
  // Null once the snapshot has ended, in whatever way.
  Done done_;
  uint64_t keys_written_ = 0;
  uint64_t last_peak_bytes_ = 0;
  uint64_t spilled_bytes_ = 0;
  // If clients are postponed, the scan's loans_collected() when the first of them was.
  std::optional<uint64_t> postponed_at_;
  MonoTime slice_ended_;
  // For `rdb-key-save-delay`: the keys whose pause has begun.
  uint64_t keys_delayed_ = 0;
  Timer key_delay_;
  Timer busy_pause_;
  Timer just_ended_;
  std::shared_ptr<Waker> waker_;
  // These start with the first snapshot.
  std::optional<Worker> encoder_;
  std::optional<Worker> writer_;
};

}  // namespace redoubt
