#include "node/persistence/rdb_saver.h"

#include <unistd.h>

#include "common/log.h"
#include "common/numbers.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/persistence/data_claims.h"
#include "node/persistence/dataset.h"
#include "node/persistence/temporary_files.h"

namespace redoubt {
namespace {

using Purpose = BackgroundSnapshot::Purpose;

constexpr Seconds kRetryAfter{5};

}  // namespace

RdbSaver::RdbSaver(Dataset& dataset, const DataClaims& claims, BackgroundSnapshot& background,
                   Config& config, InfoRegistry& info, std::function<void(uint64_t)> on_saved)
    : dataset_(dataset),
      claims_(claims),
      background_(background),
      on_saved_(std::move(on_saved)),
      path_(config.Text("dbfilename")),
      save_points_(config.Words("save")),
      stop_writes_on_error_(config.Flag("stop-writes-on-bgsave-error")) {
  info.Add("persistence", [this](InfoWriter& out) { Report(out); });
  info.OnResetStats([this] { saves_ = 0; });
}

Status RdbSaver::SaveNow() {
  REDOUBT_TRY(claims_.CheckRdb());
  REDOUBT_TRY_ASSIGN(const SnapshotSource source, dataset_.Capture());
  ++saves_;
  const Status outcome = WriteSnapshotFile(source, TemporaryPath(".", "save"), path_);
  if (outcome.ok()) {
    Record(outcome, dataset_.changes());
  } else {
    log::Warning("Cannot save {}: {}", path_, outcome.message());
  }
  return outcome;
}

Status RdbSaver::StartSave(BackgroundSnapshot::Done done) {
  if (background_.running()) return ErrorText{"another snapshot is running"};
  REDOUBT_TRY(claims_.CheckRdb());
  REDOUBT_TRY_ASSIGN(SnapshotSource source, dataset_.Capture());
  const std::string temporary = TemporaryPath(".", "save");
  const auto finish = [this, temporary, changes = dataset_.changes(), done](const Status& outcome) {
    if (!outcome.ok()) unlink(temporary.c_str());
    last_duration_seconds_ = ToSeconds(dataset_.clock().Now() - last_attempt_);
    if (!BackgroundSnapshot::IsCancellation(outcome)) Record(outcome, changes);
    if (done) done(outcome);
  };
  scheduled_ = false;
  last_attempt_ = dataset_.clock().Now();
  ++saves_;
  const Status started = background_.Start(Purpose::kSave, std::move(source),
                                           {.temporary = temporary, .path = path_}, finish);
  started.ok() ? log::Notice("Background saving started") : Record(started, 0);
  return started;
}

void RdbSaver::SaveIfDue() {
  // A failure has already been logged, and the save will be tried again.
  if (!background_.running() && IsDue()) static_cast<void>(StartSave(nullptr));
}

void RdbSaver::NoteUpToDate() { saved_changes_ = dataset_.changes(); }

bool RdbSaver::IsDue() const {
  if (scheduled_) return true;
  const MonoTime now = dataset_.clock().Now();
  // Writes may be refused until a save succeeds, so the retry cannot wait for more writes.
  if (failed_) return has_save_points() && now - last_attempt_ >= kRetryAfter;
  const auto changes = static_cast<int64_t>(dataset_.changes() - saved_changes_);
  for (size_t i = 0; i + 1 < save_points_.size(); i += 2) {
    if (ToSeconds(now - last_success_) >= ParseInteger(save_points_[i]) &&
        changes >= ParseInteger(save_points_[i + 1]))
      return true;
  }
  return false;
}

void RdbSaver::Record(const Status& outcome, uint64_t changes) {
  failed_ = !outcome.ok();
  if (failed_) return log::Warning("Background saving of {} failed: {}", path_, outcome.message());
  log::Notice("DB saved on disk");
  saved_changes_ = changes;
  last_save_ = dataset_.clock().WallMillis();
  last_success_ = dataset_.clock().Now();
  on_saved_(changes);
}

void RdbSaver::Report(InfoWriter& out) const {
  out.Field("rdb_changes_since_last_save", dataset_.changes() - saved_changes_);
  out.Field("rdb_bgsave_in_progress",
            background_.running(Purpose::kSave) || background_.running(Purpose::kTransfer));
  out.Field("rdb_last_save_time", last_save_seconds());
  out.Field("rdb_last_bgsave_status", failed_ ? "err" : "ok");
  out.Field("rdb_last_bgsave_time_sec", last_duration_seconds_);
  out.Field("rdb_current_bgsave_time_sec", background_.SecondsRunning(Purpose::kSave));
  out.Field("rdb_saves", saves_);
  out.Field("rdb_last_cow_size", background_.last_copied_bytes(Purpose::kSave));
}

}  // namespace redoubt
