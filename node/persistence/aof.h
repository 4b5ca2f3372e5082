// The append-only file: when it is written and synced, and how it is rewritten.
//
//   kOff --appendonly yes--> kStarting --a rewrite ends--> kOn
//                                ^-- a full sync, or a file beyond repair --'
//
// A rewrite takes a snapshot as the new base, and sends later changes to a new incremental file.
// In kOn that file joins the manifest at once, so the AOF is complete throughout. In kStarting the
// files on disk do not hold the node's current data, and the new files stay out of the manifest
// until the base is ready.
//
// Thread: the reactor's.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "common/clock.h"
#include "common/worker.h"
#include "node/persistence/aof_appender.h"
#include "node/persistence/aof_directory.h"
#include "node/persistence/background_snapshot.h"

namespace redoubt {

class Config;
class DataClaims;
class Dataset;
class InfoRegistry;
class InfoWriter;
class LatencyMonitor;

class Aof {
 public:
  struct Hooks {
    // Called when refusal() has changed.
    std::function<void()> on_health_changed;
    // Called when, under `always`, writes whose replies are waiting have failed to reach the disk.
    std::function<void()> on_promise_broken;
  };

  Aof(Reactor& reactor, Dataset& dataset, const DataClaims& claims, BackgroundSnapshot& background,
      Config& config, InfoRegistry& info, LatencyMonitor& latency, Hooks hooks);

  AofDirectory& directory() { return *directory_; }
  bool enabled() const { return state_ != State::kOff; }
  // Whether the files hold the node's data, apart from changes that await a write or an fsync.
  bool is_current() const { return state_ == State::kOn; }
  bool syncs_every_write() const { return fsync_policy_ == "always"; }
  // Why writes are refused, if they are.
  const Status& refusal() const { return refusal_; }

  // At start-up, NoteLoaded says that the data came from these files. NoteUnchanged says that it
  // came from elsewhere and is not known to be newer than they are.
  void NoteLoaded();
  void NoteUnchanged();
  // At start-up, Resume continues the files that were just loaded, and RewriteNow writes new ones
  // before it returns.
  Status Resume();
  Status RewriteNow();
  // Switches the AOF on. If it is on already, the existing files count as outdated from now on.
  void Restart();
  void Stop();
  // Call this after `dir` has changed.
  void FollowDirectory();

  // Writes the journal's changes so far and, under `always`, syncs them.
  void Flush();
  // Writes and syncs now, whatever the policy. Returns false if the files are not current
  // afterwards.
  bool Sync();
  // Syncs everything, including the replication point, before a shutdown.
  Status Finish();
  // Starts the periodic background fsync if it is due, and retries a write that failed.
  void SyncIfDue();
  // Starts a background fsync whatever the policy, unless one is running.
  void SyncInBackground() {
    if (is_current()) appender_.SyncInBackground();
  }
  void RestatePoint() { appender_.RestatePoint(); }
  const ReplicationPoint* synced_point() const { return appender_.synced_point(); }
  size_t unwritten_bytes() const { return appender_.unwritten_bytes(); }
  std::optional<uint64_t> SyncedOffset();

  Status StartRewrite();
  // Starts a rewrite as soon as no other snapshot is running.
  void ScheduleRewrite() { rewrite_scheduled_ = true; }
  void RewriteIfDue();
  // Call this when the RDB file has been replaced. `changes` is the Dataset::changes() that it
  // holds.
  void OnRdbSaved(uint64_t changes);
  // Makes the next start prefer the RDB file to the AOF. Use it while the AOF is not current.
  void MarkOutdated();

 private:
  enum class State { kOff, kStarting, kOn };

  Status Write();
  Status WriteAndSync();
  void NoteOutcome(const Status& outcome);
  void Abandon();
  bool IsRewriteDue() const;
  Status SwitchIncrement();
  SnapshotSource AsBase(SnapshotSource source) const;
  Status BeginRewrite();
  Status CommitRewrite();
  void EndRewrite(const Status& outcome);
  void MeasureFiles();
  uint64_t size() const { return earlier_bytes_ + appender_.size(); }
  void Report(InfoWriter& out) const;

  Dataset& dataset_;
  const DataClaims& claims_;
  BackgroundSnapshot& background_;
  LatencyMonitor& latency_;
  Hooks hooks_;
  const std::string& directory_name_;
  const std::string& file_name_;
  const std::string& fsync_policy_;
  const bool& rdb_base_;
  const bool& no_fsync_beside_snapshot_;
  const int64_t& rewrite_percentage_;
  const int64_t& rewrite_min_bytes_;

  Worker deleter_{"aof-delete"};
  std::optional<AofDirectory> directory_;
  AofAppender appender_;
  State state_ = State::kOff;
  Status refusal_;
  MonoTime last_fsync_;
  // The Dataset::changes() that the files have, while they are not kept current.
  uint64_t changes_in_files_ = 0;

  // These describe the rewrite that is under way.
  std::string base_path_;
  bool base_is_rdb_ = true;
  std::string increment_path_;
  uint64_t changes_at_rewrite_ = 0;

  bool rewrite_scheduled_ = false;
  MonoTime last_rewrite_;
  int64_t last_rewrite_seconds_ = -1;
  uint64_t rewrites_ = 0;
  uint64_t failed_rewrites_ = 0;  // Consecutive failures.
  uint64_t earlier_bytes_ = 0;    // The size of all files but the last.
  uint64_t size_after_rewrite_ = 0;
};

}  // namespace redoubt
