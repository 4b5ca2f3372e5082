#include "node/persistence/aof.h"

#include <unistd.h>

#include <algorithm>

#include "common/log.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/keyspace/keyspace.h"
#include "node/memory/ceiling.h"
#include "node/monitoring/latency_monitor.h"
#include "node/persistence/data_claims.h"
#include "node/persistence/dataset.h"
#include "node/persistence/temporary_files.h"

namespace redoubt {
namespace {

constexpr auto kRewrite = BackgroundSnapshot::Purpose::kAofRewrite;
// A replica keeps applying writes while its disk is full. Beyond this limit they are no longer
// buffered, and a rewrite restores the AOF later.
size_t MaxUnwrittenBytes() { return std::min<uint64_t>(64 << 20, MemoryCeilingBytes(0) / 16); }

}  // namespace

Aof::Aof(Reactor& reactor, Dataset& dataset, const DataClaims& claims,
         BackgroundSnapshot& background, Config& config, InfoRegistry& info,
         LatencyMonitor& latency, Hooks hooks)
    : dataset_(dataset),
      claims_(claims),
      background_(background),
      latency_(latency),
      hooks_(std::move(hooks)),
      directory_name_(config.Text("appenddirname")),
      file_name_(config.Text("appendfilename")),
      fsync_policy_(config.Text("appendfsync")),
      rdb_base_(config.Flag("aof-use-rdb-preamble")),
      no_fsync_beside_snapshot_(config.Flag("no-appendfsync-on-rewrite")),
      rewrite_percentage_(config.Integer("auto-aof-rewrite-percentage")),
      rewrite_min_bytes_(config.Integer("auto-aof-rewrite-min-size")),
      directory_(std::in_place, directory_name_, file_name_, deleter_),
      appender_(reactor, dataset, config.Flag("aof-timestamp-enabled"), [this] {
        if (!appender_.broken().ok()) NoteOutcome(appender_.broken());
        dataset_.observer().OnAofSynced();
      }) {
  info.Add("persistence", [this](InfoWriter& out) { Report(out); });
  info.OnResetStats([this] { rewrites_ = 0; });
}

void Aof::NoteLoaded() {
  directory_->Claim();
  NoteUnchanged();
}

void Aof::NoteUnchanged() { changes_in_files_ = dataset_.changes(); }

Status Aof::Resume() {
  if (directory_->manifest().outdated) REDOUBT_TRY(directory_->SetOutdated(false));
  if (directory_->manifest().increments.empty()) REDOUBT_TRY(directory_->AddIncrement().status());
  increment_path_ = directory_->PathOf(directory_->manifest().increments.back().name);
  REDOUBT_TRY(appender_.Open(increment_path_, /*truncate=*/false));
  state_ = State::kOn;
  MeasureFiles();
  const std::optional<AofPart>& base = directory_->manifest().base;
  size_after_rewrite_ = base ? directory_->SizeOf(*base) : 0;
  return Ok();
}

Status Aof::RewriteNow() {
  Restart();
  REDOUBT_TRY_ASSIGN(const SnapshotSource source, dataset_.Capture());
  REDOUBT_TRY(SwitchIncrement());
  REDOUBT_TRY(WriteSnapshotFile(AsBase(source), base_path_, ""));
  return CommitRewrite();
}

void Aof::Restart() {
  Flush();
  Abandon();
  failed_rewrites_ = 0;
}

void Aof::Stop() {
  if (!enabled()) return;
  Sync();
  Abandon();
  state_ = State::kOff;
  rewrite_scheduled_ = false;
  refusal_ = Ok();
  hooks_.on_health_changed();
}

void Aof::Abandon() {
  if (is_current()) changes_in_files_ = dataset_.changes();
  if (state_ == State::kStarting && appender_.is_open()) unlink(increment_path_.c_str());
  appender_.Close();
  state_ = State::kStarting;
  if (background_.running(kRewrite)) background_.Cancel();
}

void Aof::FollowDirectory() {
  if (enabled()) Restart();
  if (background_.running(kRewrite)) background_.Cancel();
  directory_.emplace(directory_name_, file_name_, deleter_);
}

void Aof::Flush() {
  if (!appender_.is_open()) return;
  dataset_.keyspace().notifier().journal().Flush();
  // While the disk is failing, SyncIfDue makes the attempts.
  if (!appender_.has_unwritten() || (is_current() && !refusal_.ok())) return;
  if (is_current() && syncs_every_write()) {
    if (Sync()) dataset_.observer().OnAofSynced();
    return;
  }
  Status outcome = Write();
  if (outcome.ok()) outcome = appender_.ReserveRoom();
  if (!outcome.ok()) NoteOutcome(outcome);
}

bool Aof::Sync() {
  if (!is_current()) return false;
  const Status outcome = WriteAndSync();
  if (!outcome.ok() && refusal_.ok() && syncs_every_write()) hooks_.on_promise_broken();
  NoteOutcome(outcome.ok() ? appender_.ReserveRoom() : outcome);
  return outcome.ok();
}

Status Aof::Finish() {
  appender_.RestatePoint();
  return !enabled() || Sync() ? Ok() : RewriteNow();
}

Status Aof::Write() {
  return latency_.Time("aof-write", [this] { return appender_.Write(); });
}

Status Aof::WriteAndSync() {
  dataset_.keyspace().notifier().journal().Flush();
  REDOUBT_TRY(Write());
  return latency_.Time(syncs_every_write() ? "aof-fsync-always" : "aof-fsync",
                       [this] { return appender_.SyncNow(); });
}

void Aof::NoteOutcome(const Status& outcome) {
  const bool changed = outcome.ok() != refusal_.ok();
  if (outcome.ok()) {
    if (changed) log::Notice("The AOF can be written again");
    refusal_ = Ok();
  } else {
    if (changed) {
      log::Warning("Cannot write the AOF in {}: {}. Writes are refused until that works again",
                   directory_->path(), outcome.message());
    }
    refusal_ = Error("MISCONF Errors writing to the AOF file: {}", outcome.message());
    if (!appender_.broken().ok() || appender_.unwritten_bytes() > MaxUnwrittenBytes()) Abandon();
  }
  if (changed) hooks_.on_health_changed();
}

std::optional<uint64_t> Aof::SyncedOffset() {
  Flush();
  return is_current() ? appender_.SyncedOffset() : std::nullopt;
}

void Aof::SyncIfDue() {
  if (!refusal_.ok() && Sync()) dataset_.observer().OnAofSynced();
  const MonoTime now = dataset_.clock().Now();
  const bool deferred = no_fsync_beside_snapshot_ && background_.running() && !syncs_every_write();
  if (fsync_policy_ != "no" && appender_.is_open() && !appender_.syncing() && !deferred &&
      now - last_fsync_ >= Seconds(1)) {
    appender_.SyncInBackground();
    if (appender_.syncing()) last_fsync_ = now;
  }
}

void Aof::RewriteIfDue() {
  // A failure has already been logged, and the rewrite will be tried again.
  if (!background_.running() && IsRewriteDue()) static_cast<void>(StartRewrite());
}

bool Aof::IsRewriteDue() const {
  if (rewrite_scheduled_) return true;
  // Retries back off, because each one writes all the data and, in kOn, leaves another file behind.
  // The pause stays short in kStarting, where no write is durable until the rewrite succeeds.
  const int64_t longest_pause = state_ == State::kStarting ? 4 : 1800;
  const int64_t pause = (int64_t{1} << std::min<uint64_t>(failed_rewrites_, 12)) / 2;
  if (dataset_.clock().Now() - last_rewrite_ < Seconds(std::min(pause, longest_pause)))
    return false;
  if (!is_current()) return enabled();
  const double limit = size_after_rewrite_ * (1 + rewrite_percentage_ / 100.0);
  return rewrite_percentage_ > 0 && refusal_.ok() && size() >= limit &&
         size() > static_cast<uint64_t>(rewrite_min_bytes_);
}

Status Aof::StartRewrite() {
  if (background_.running()) return ErrorText{"another snapshot is running"};
  rewrite_scheduled_ = false;
  last_rewrite_ = dataset_.clock().Now();
  ++rewrites_;
  const Status started = BeginRewrite();
  started.ok() ? log::Notice("Background append only file rewriting started") : EndRewrite(started);
  return started;
}

Status Aof::BeginRewrite() {
  REDOUBT_TRY(claims_.CheckAof());
  REDOUBT_TRY_ASSIGN(SnapshotSource source, dataset_.Capture());
  REDOUBT_TRY(SwitchIncrement());
  return background_.Start(
      kRewrite, AsBase(std::move(source)), {.temporary = base_path_},
      [this](const Status& outcome) { EndRewrite(outcome.ok() ? CommitRewrite() : outcome); });
}

Status Aof::SwitchIncrement() {
  // Sync the old file first. Otherwise a crash could keep the start of the new file and lose the
  // end of this one.
  if (is_current() && !Sync()) Abandon();
  REDOUBT_TRY(directory_->Prepare());
  base_path_ = TemporaryPath(directory_->path(), "base");
  base_is_rdb_ = rdb_base_;
  changes_at_rewrite_ = dataset_.changes();
  if (!enabled()) {
    increment_path_.clear();
    return Ok();
  }
  if (!is_current()) {
    increment_path_ = TemporaryPath(directory_->path(), "increment");
    return appender_.Open(increment_path_, /*truncate=*/true);
  }
  // The manifest may name the new file even if adding it fails, so the old one must not grow.
  const Result<std::string> added = directory_->AddIncrement();
  const Status opened = added.ok() ? appender_.Open(*added, /*truncate=*/false) : added.status();
  if (!opened.ok()) {
    Abandon();
    return opened;
  }
  increment_path_ = *added;
  MeasureFiles();
  return Ok();
}

SnapshotSource Aof::AsBase(SnapshotSource source) const {
  source.aof_base = true;
  source.as_commands = !base_is_rdb_;
  return source;
}

Status Aof::CommitRewrite() {
  // Writes count as durable as soon as the new AOF is in the manifest, so sync them first.
  if (state_ == State::kStarting) REDOUBT_TRY(WriteAndSync());
  REDOUBT_TRY(directory_->Replace(base_path_, base_is_rdb_, increment_path_));
  changes_in_files_ = changes_at_rewrite_;
  if (state_ == State::kStarting) {
    state_ = State::kOn;
    NoteOutcome(Ok());
  }
  MeasureFiles();
  size_after_rewrite_ = size();
  return Ok();
}

void Aof::EndRewrite(const Status& outcome) {
  unlink(base_path_.c_str());
  if (BackgroundSnapshot::IsCancellation(outcome)) return;
  last_rewrite_seconds_ = ToSeconds(dataset_.clock().Now() - last_rewrite_);
  last_rewrite_ = dataset_.clock().Now();
  if (outcome.ok()) {
    failed_rewrites_ = 0;
    log::Notice("Background AOF rewrite finished successfully");
    return dataset_.observer().OnAofSynced();
  }
  ++failed_rewrites_;
  log::Warning("Background AOF rewrite failed: {}", outcome.message());
  if (state_ == State::kStarting) {
    Abandon();
    NoteOutcome(outcome);
  }
}

void Aof::OnRdbSaved(uint64_t changes) {
  if (!is_current() && changes > changes_in_files_) MarkOutdated();
}

void Aof::MarkOutdated() {
  const AofManifest& manifest = directory_->manifest();
  if (manifest.outdated || manifest.Parts().empty() || !claims_.CheckAof().ok()) return;
  if (const Status marked = directory_->SetOutdated(true); !marked.ok())
    log::Warning("Cannot note that the AOF is older than the RDB file: {}", marked.message());
}

void Aof::MeasureFiles() {
  std::vector<AofPart> parts = directory_->manifest().Parts();
  if (appender_.is_open()) parts.pop_back();
  earlier_bytes_ = 0;
  for (const AofPart& part : parts) earlier_bytes_ += directory_->SizeOf(part);
}

void Aof::Report(InfoWriter& out) const {
  const bool scheduled = rewrite_scheduled_ || (enabled() && !appender_.is_open());
  out.Field("aof_enabled", enabled());
  out.Field("aof_rewrite_in_progress", background_.running(kRewrite));
  out.Field("aof_rewrite_scheduled", scheduled);
  out.Field("aof_last_rewrite_time_sec", last_rewrite_seconds_);
  out.Field("aof_current_rewrite_time_sec", background_.SecondsRunning(kRewrite));
  out.Field("aof_last_bgrewrite_status", failed_rewrites_ > 0 ? "err" : "ok");
  out.Field("aof_rewrites", rewrites_);
  out.Field("aof_rewrites_consecutive_failures", failed_rewrites_);
  out.Field("aof_last_write_status", refusal_.ok() ? "ok" : "err");
  out.Field("aof_last_cow_size", background_.last_copied_bytes(kRewrite));
  if (!enabled()) return;
  out.Field("aof_current_size", size());
  out.Field("aof_base_size", size_after_rewrite_);
  out.Field("aof_pending_rewrite", scheduled);
  out.Field("aof_buffer_length", appender_.unwritten_bytes());
  out.Field("aof_pending_bio_fsync", appender_.syncing());
  // A write never waits for a background fsync.
  out.Field("aof_delayed_fsync", 0);
}

}  // namespace redoubt
