#include "node/persistence/background_snapshot.h"

#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/persistence/temporary_files.h"

namespace redoubt {

BackgroundSnapshot::BackgroundSnapshot(Reactor& reactor, Keyspace& keyspace, Config& config,
                                       InfoRegistry& info, Clients& clients, Dispatcher& dispatcher,
                                       LatencyMonitor& latency, Hooks hooks)
    : reactor_(reactor),
      keyspace_(keyspace),
      mode_(config.Text("snapshot-mode")),
      on_ended_(std::move(hooks.on_ended)),
      child_(reactor, keyspace, info, latency, std::move(hooks.on_fork)),
      // The hook is deferred, so that whoever cancelled a snapshot can start the next one first.
      forkless_(reactor, keyspace, clients, dispatcher, latency,
                [this] { reactor_.Post(on_ended_); }) {
  Report(info);
}

uint64_t BackgroundSnapshot::keys_written() const {
  return !purpose_ ? 0 : child_.running() ? child_.keys_written() : forkless_.keys_written();
}

int64_t BackgroundSnapshot::SecondsRunning(Purpose purpose) const {
  return running(purpose) ? ToSeconds(reactor_.clock().Now() - started_) : -1;
}

Status BackgroundSnapshot::Start(Purpose purpose, SnapshotSource source, SnapshotTarget target,
                                 Done done) {
  if (running()) return ErrorText{"another snapshot is running"};
  started_ = reactor_.clock().Now();
  if (mode_ == "fork") {
    REDOUBT_TRY(Fork(source, target));
  } else {
    forkless_.Start(std::move(source), std::move(target), [this](const Status& outcome) {
      Finish(outcome, forkless_.peak_queue_bytes());
    });
  }
  purpose_ = purpose;
  done_ = std::move(done);
  total_keys_ = keyspace_.KeyCount();
  ++snapshots_;
  return Ok();
}

Status BackgroundSnapshot::Fork(SnapshotSource& source, const SnapshotTarget& target) {
  const auto job = [&](std::atomic<uint64_t>& keys_written) {
    source.keys_written = &keys_written;
    if (!target.pipe.valid()) return WriteSnapshotFile(source, target.temporary, target.path);
    DescriptorSink sink(target.pipe.get());
    return WriteSnapshot(source, sink);
  };
  return child_.Start(target.pipe.get(), job, [this](const Status& outcome) {
    Finish(outcome, child_.copied_bytes());
    reactor_.Post(on_ended_);
  });
}

void BackgroundSnapshot::Cancel() {
  if (!purpose_) return;
  if (child_.running()) return child_.Kill();
  forkless_.Cancel();
  Finish(ChildProcess::kCancelled, forkless_.peak_queue_bytes());
}

void BackgroundSnapshot::Finish(const Status& outcome, uint64_t copied_bytes) {
  copied_[static_cast<int>(*purpose_)] = copied_bytes;
  purpose_.reset();
  std::exchange(done_, nullptr)(outcome);
}

void BackgroundSnapshot::Report(InfoRegistry& info) {
  info.Add("persistence", [this](InfoWriter& out) {
    const uint64_t total = purpose_ ? total_keys_ : 0;
    out.Field("current_fork_perc", total == 0 ? 0.0 : 100.0 * keys_written() / total);
    out.Field("current_save_keys_processed", keys_written());
    out.Field("current_save_keys_total", total);
    out.Field("snapshot_spilled_bytes", forkless_.spilled_bytes());
  });
  info.Add("stats", [this](InfoWriter& out) { out.Field("total_snapshots", snapshots_); });
  info.OnResetStats([this] { snapshots_ = 0; });
}

}  // namespace redoubt
