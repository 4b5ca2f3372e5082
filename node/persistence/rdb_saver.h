#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "common/clock.h"
#include "common/result.h"
#include "node/persistence/background_snapshot.h"

namespace redoubt {

class Config;
class DataClaims;
class Dataset;
class InfoRegistry;
class InfoWriter;

// Writes the RDB file: on request, and at the `save` points.
//
// Invariant: the file is at every moment a whole snapshot, the old one or the new.
// Thread: the reactor's.
class RdbSaver {
 public:
  static constexpr ErrorText kRefusal{
      "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to "
      "disk. Commands that may modify the data set are disabled, because this instance is "
      "configured to report errors during writes if RDB snapshotting fails "
      "(stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB "
      "error."};

  // `on_saved` gets the Dataset::changes() that the file now has.
  RdbSaver(Dataset& dataset, const DataClaims& claims, BackgroundSnapshot& background,
           Config& config, InfoRegistry& info, std::function<void(uint64_t changes)> on_saved);

  const std::string& path() const { return path_; }
  bool has_save_points() const { return !save_points_.empty(); }
  int64_t last_save_seconds() const { return last_save_ / 1000; }
  bool stops_writes() const { return failed_ && stop_writes_on_error_ && has_save_points(); }

  // Must not be called during a background save.
  Status SaveNow();
  // `done` may be null.
  Status StartSave(BackgroundSnapshot::Done done);
  // Starts a save as soon as no other snapshot is running.
  void Schedule() { scheduled_ = true; }
  // Returns whether a save was scheduled.
  bool Unschedule() { return std::exchange(scheduled_, false); }
  void SaveIfDue();
  // Records that the file holds the data as it is now, because the data came from it.
  void NoteUpToDate();

 private:
  bool IsDue() const;
  void Record(const Status& outcome, uint64_t changes);
  void Report(InfoWriter& out) const;

  Dataset& dataset_;
  const DataClaims& claims_;
  BackgroundSnapshot& background_;
  std::function<void(uint64_t)> on_saved_;
  const std::string& path_;
  const std::vector<std::string>& save_points_;
  const bool& stop_writes_on_error_;

  bool scheduled_ = false;
  bool failed_ = false;
  uint64_t saved_changes_ = 0;
  UnixMillis last_save_ = dataset_.clock().WallMillis();
  MonoTime last_success_ = dataset_.clock().Now();
  MonoTime last_attempt_;
  int64_t last_duration_seconds_ = -1;
  uint64_t saves_ = 0;
};

}  // namespace redoubt
