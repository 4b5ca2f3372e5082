#include "node/persistence/persistence.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/log.h"
#include "node/engine/clients/clients.h"
#include "node/engine/config/config.h"
#include "node/engine/info_registry.h"
#include "node/engine/shutdown.h"
#include "node/formats/aof_part_file.h"
#include "node/persistence/startup.h"
#include "node/persistence/temporary_files.h"

namespace redoubt {
namespace {

using Purpose = BackgroundSnapshot::Purpose;

constexpr Millis kTickPeriod{100};
// A load that begins later than this after a failed one does not count as a retry. The time is long
// because the master may have to save a large snapshot in between.
constexpr Seconds kLongestLoadRetry{600};
constexpr ErrorText kStillLoading{"the data is still being loaded"};

std::string UnusualFileNames(Config& config) {
  const std::string names =
      fmt::format("{} {}/{}", config.Text("dbfilename"), config.Text("appenddirname"),
                  config.Text("appendfilename"));
  return names == "dump.rdb appendonlydir/appendonly.aof" ? "" : names;
}

}  // namespace

Persistence::Persistence(Reactor& reactor, Keyspace& keyspace, Config& config, InfoRegistry& info,
                         CommandTable& table, Clients& clients, Dispatcher& dispatcher,
                         Pipeline& pipeline, Shutdown& shutdown, LatencyMonitor& latency,
                         FunctionStore& functions, ReplicationObserver& observer)
    : reactor_(reactor),
      clients_(clients),
      dispatcher_(dispatcher),
      append_only_(config.Flag("appendonly")),
      single_aof_path_(config.Text("appendfilename")),
      max_memory_(config.Integer("maxmemory")),
      claims_(config),
      dataset_(keyspace, config, functions, observer),
      loader_(dataset_, pipeline, config, info),
      background_(reactor, keyspace, config, info, clients, dispatcher, latency,
                  {.on_fork = [this](bool begins) { dataset_.observer().OnFork(begins); },
                   .on_ended = [this] { dataset_.observer().OnChildEnded(); }}),
      saver_(dataset_, claims_, background_, config, info,
             [this](uint64_t changes) { aof_.OnRdbSaved(changes); }),
      aof_(reactor, dataset_, claims_, background_, config, info, latency,
           {.on_health_changed = [this] { RefreshHealth(); },
            .on_promise_broken = [this] { DropUnkeptPromises(); }}),
      mark_(WorkingDirectory(), UnusualFileNames(config)),
      commands_(table, background_, saver_, aof_, loader_),
      ticker_(reactor),
      sync_ticker_(reactor, WhileBusy::kRun) {
  // A FLUSHALL that is replayed from the AOF happened long ago, and must not cause a save.
  keyspace.OnFlushedAll([this] { flushed_all_ |= !loader_.loading(); });
  FollowDirectives(config);
  // A replica's old data is served as usual until it goes, so there is no such state to show.
  info.Add("persistence", [](InfoWriter& out) { out.Field("async_loading", 0); });
  shutdown.AddStep(Shutdown::Stage::kSave,
                   [this](const Shutdown::Options& options, const Shutdown::Done& done) {
                     const Status saved = SaveForShutdown(options.save);
                     stopped_ = saved.ok() || options.force;
                     done(saved);
                   });
}

Persistence::~Persistence() { load_.Cancel(); }

void Persistence::FollowDirectives(Config& config) {
  config.OnChange("appendonly", [this]() -> Status {
    if (recovering_) return kStillLoading;
    if (append_only_ != aof_.enabled()) append_only_ ? aof_.Restart() : aof_.Stop();
    return Ok();
  });
  config.OnChange("dir", [this]() -> Status {
    if (recovering_) return kStillLoading;
    if (background_.running(Purpose::kSave)) background_.Cancel();
    left_directory_ = true;
    aof_.FollowDirectory();
    return Ok();
  });
}

Status Persistence::Recover() {
  using From = StartupLoad::From;
  dispatcher_.SetGuard(Stage::kLoading, this);
  RemoveStaleTemporaries(".");
  RemoveStaleTemporaries(aof_.directory().path());
  const Result<StartupLoad> load = LoadAtStartup(
      {append_only_, saver_.path(), single_aof_path_, aof_.directory(), !claims_.CheckAof().ok()},
      dataset_, loader_, [this] { return reactor_.RunOnce(); });
  if (stopped_) return Ok();
  // Remove the intact mark even if the load failed, because the operator's repair may lose data.
  const Status taken = mark_.TakePrevious();
  REDOUBT_TRY(load.status());
  REDOUBT_TRY(taken);

  if (load->from == From::kAof) aof_.NoteLoaded();
  if (load->from == From::kRdb || load->from == From::kNothing) {
    saver_.NoteUpToDate();
    aof_.NoteUnchanged();
  }
  // Replication gets its point first, since the AOF then records that point.
  const auto& [point, exact] = load->position;
  recovering_ = false;
  const std::optional<uint64_t> vouched =
      point && exact ? mark_.Vouches(*point, load->from == From::kAof) : std::nullopt;
  if (mark_.had_previous() && !vouched) {
    log::Notice("redoubt.intact is not of the data that was loaded, which may lack writes");
  }
  mark_.set_incarnation(dataset_.observer().Incarnation());
  dataset_.observer().OnRecovered({point, exact, vouched.has_value(), vouched.value_or(0)});
  if (append_only_) {
    const Status opened = load->from == From::kAof ? aof_.Resume() : aof_.RewriteNow();
    REDOUBT_TRY(opened.WithContext("cannot start the AOF"));
    if (load->from == From::kSingleAof) aof_.directory().Retire(single_aof_path_);
  }
  PointChanged();
  dispatcher_.SetGuard(Stage::kLoading, nullptr);
  sync_ticker_.Every(kTickPeriod, [this] {
    if (!stopped_) aof_.SyncIfDue();
  });
  ticker_.Every(kTickPeriod, [this] { Tick(); });
  return Ok();
}

Status Persistence::Admit(Request& request) {
  if (recovering_ || dataset_.dropped()) {
    // After a sync that failed, the node must be free to follow another master.
    const bool repoints =
        !recovering_ && !load_.running() && (request.command.spec.flags & kChangesMaster) != 0;
    return (request.flags & kLoading) != 0 || repoints
               ? Ok()
               : ErrorText{"LOADING Redis is loading the dataset in memory"};
  }
  const bool refused =
      (request.flags & kWrite) != 0 || (request.command.spec.flags & kHealthCheck) != 0;
  return refused ? write_refusal_ : Ok();
}

void Persistence::EndTurn() {
  if (recovering_ || stopped_) return;
  aof_.Flush();
  if (flushed_all_) [[unlikely]]
    SaveAfterFlushAll();
  RefreshHealth();
  RefreshMark();
}

void Persistence::FlushAof() {
  if (recovering_ || stopped_) return;
  aof_.Flush();
  RefreshHealth();
  RefreshMark();
}

void Persistence::Tick() {
  if (stopped_ || reactor_.chores_paused() || dataset_.dropped()) return;
  aof_.RewriteIfDue();
  saver_.SaveIfDue();
}

// Without this save, a crash would bring back the data that was flushed.
void Persistence::SaveAfterFlushAll() {
  flushed_all_ = false;
  if (!saver_.has_save_points()) return;
  if (background_.running(Purpose::kSave)) background_.Cancel();
  if (!saver_.SaveNow().ok()) saver_.Schedule();
}

void Persistence::RefreshHealth() {
  const bool was_failed = !write_refusal_.ok();
  const bool failed = !aof_.refusal().ok() || saver_.stops_writes();
  if (!failed && !was_failed) [[likely]]
    return;
  write_refusal_ = saver_.stops_writes() ? RdbSaver::kRefusal : aof_.refusal();
  dispatcher_.SetGuard(Stage::kDisk, failed ? this : nullptr);
  if (failed != was_failed) dataset_.observer().OnDiskFailed(failed);
}

void Persistence::RefreshMark() {
  const bool always = has_point_ && !left_directory_ && aof_.is_current() && aof_.refusal().ok() &&
                      aof_.syncs_every_write();
  if (always) return StateAlways();
  if (!mark_.always()) [[likely]]
    return;
  const Status set = mark_.EndAlways();
  if (set.ok()) return;
  // A master that refuses writes acknowledges nothing more, so the mark stays true meanwhile.
  if (!write_refusal_.ok() && !dataset_.keyspace().held(Hold::kReplica)) return;
  log::Warning("Exiting, or the disk would claim to hold writes that it lacks: {}", set.message());
  _exit(1);
}

void Persistence::StateAlways() {
  if (!mark_.always() && !aof_.Sync()) return;
  const ReplicationPoint* synced = aof_.synced_point();
  if (synced == nullptr) return;
  if (mark_.always()) return mark_.Advance(*synced);
  if (const Status set = mark_.SetAlways(*synced); !set.ok()) log::Warning("{}", set.message());
}

std::optional<uint64_t> Persistence::SyncedOffset() {
  const std::optional<uint64_t> synced = aof_.SyncedOffset();
  // A replica asks this just before it acknowledges.
  if (!recovering_ && !stopped_) RefreshMark();
  return synced;
}

// Closes the clients whose writes did not reach the disk under `always`. They get no reply: OK
// would claim that the writes are durable, and an error would deny that they happened in memory.
void Persistence::DropUnkeptPromises() {
  for (const auto& [id, client] : clients_.all()) {
    if (client->kind == Client::Kind::kNormal && client->reveals_data && client->connection)
      client->Dismiss("its write did not reach the disk");
  }
}

Status Persistence::SaveForShutdown(std::optional<bool> save) {
  if (recovering_ || dataset_.dropped()) return Ok();
  background_.Cancel();
  REDOUBT_TRY(aof_.Finish().WithContext("cannot complete the AOF"));
  const bool saves = save.value_or(saver_.has_save_points());
  if (saves) REDOUBT_TRY(saver_.SaveNow());
  const std::optional<ReplicationPoint> point = dataset_.Point();
  if (!point || left_directory_ || !(saves || aof_.enabled())) return Ok();
  // Without the mark the node only rejoins more slowly.
  if (const Status set = mark_.SetClean(*point); !set.ok()) log::Warning("{}", set.message());
  return Ok();
}

void Persistence::PointChanged() {
  has_point_ = dataset_.Point().has_value();
  aof_.RestatePoint();
}

Status Persistence::StartSnapshot(Done done, FunctionRef<Status(Done)> start) {
  if (recovering_) return kStillLoading;
  REDOUBT_TRY(start([this](const Status& outcome) {
    if (snapshot_done_) std::exchange(snapshot_done_, nullptr)(outcome);
  }));
  snapshot_done_ = std::move(done);
  return Ok();
}

Status Persistence::StartSave(Done done) {
  return StartSnapshot(std::move(done), [this](Done ended) { return saver_.StartSave(ended); });
}

Status Persistence::StartTransfer(Destination destination, Done done) {
  return StartSnapshot(std::move(done), [&](Done ended) -> Status {
    REDOUBT_TRY_ASSIGN(SnapshotSource source, dataset_.Capture());
    source.as_commands = destination.slots.has_value();
    source.slots = destination.slots;
    source.family = destination.family.value_or(source.family);
    return background_.Start(Purpose::kTransfer, std::move(source),
                             {.pipe = std::move(destination.fd)}, std::move(ended));
  });
}

void Persistence::CancelSnapshot() {
  if (std::exchange(snapshot_done_, nullptr)) background_.Cancel();
}

std::unique_ptr<IncomingSnapshot> Persistence::StartLoad(const std::string& history,
                                                         bool keep_on_disk,
                                                         std::function<void()> on_room,
                                                         Loaded done) {
  const auto finish = [this, history, done = std::move(done)](IncomingLoad::Outcome& outcome) {
    if (outcome.lacked_room) {
      lacked_room_for_ = history;
      lacked_room_at_ = reactor_.clock().Now();
    }
    const Status installed = Install(history, outcome);
    if (!outcome.copy_path.empty()) unlink(outcome.copy_path.c_str());
    if (!installed.ok()) return done(installed);
    done(outcome.snapshot->point);
    PointChanged();
  };
  const std::string copy_path = keep_on_disk && claims_.CheckRdb().ok()
                                    ? TemporaryPath(".", fmt::format("sync-{}", ++loads_started_))
                                    : "";
  const bool retries = std::exchange(lacked_room_for_, {}) == history &&
                       reactor_.clock().Now() - lacked_room_at_ < kLongestLoadRetry;
  IncomingLoad::Room room{.maxmemory = static_cast<uint64_t>(max_memory_),
                          .freer = &dataset_.keyspace().freer(),
                          .drop_first = retries};
  if (keep_on_disk && dataset_.keyspace().KeyCount() > 0)
    room.drop_old_data = [this, history] { DropData(history); };
  auto load =
      std::make_unique<IncomingLoad>(reactor_, load_worker_, dataset_.LoadOptions(), copy_path,
                                     std::move(room), std::move(on_room), finish);
  load_ = load->handle();
  return load;
}

void Persistence::DropData(const std::string& history) {
  log::Warning(
      "Dropping the old data from memory, which has no room for the master's beside it. The files "
      "stay as they are until the full sync has ended");
  // A running snapshot would keep the old data in memory.
  background_.Cancel();
  if (aof_.enabled()) aof_.Restart();
  dataset_.Drop();
  dropped_for_ = history;
  RefreshMark();
  dispatcher_.SetGuard(Stage::kLoading, this);
}

void Persistence::GiveUpDroppedData() {
  if (!dataset_.dropped()) return;
  log::Warning("This node becomes a master without data, as its full sync never ended");
  SetOldFilesAside();
  dataset_.Clear();
  dispatcher_.SetGuard(Stage::kLoading, nullptr);
}

void Persistence::SetOldFilesAside() {
  if (claims_.CheckRdb().ok() && FileExists(saver_.path())) {
    const std::string kept = UnusedPath(saver_.path() + ".replaced");
    const Status moved = RenameDurably(saver_.path(), kept);
    log::Warning("{}", moved.ok() ? "Its old snapshot is kept as " + kept : moved.message());
  }
  aof_.directory().Disclaim();
}

Status Persistence::Install(const std::string& history, IncomingLoad::Outcome& outcome) {
  REDOUBT_TRY(outcome.snapshot.status());
  if (recovering_) return kStillLoading;
  aof_.Flush();
  // A master with another replication id may have been chosen only because this node had dropped
  // its data. In that case the old files are the last copy of that data.
  const bool keeps_old_files = dataset_.dropped() && history != dropped_for_;
  REDOUBT_TRY(dataset_.Install(*outcome.snapshot));
  if (keeps_old_files) SetOldFilesAside();
  dispatcher_.SetGuard(Stage::kLoading, nullptr);
  loader_.Count(*outcome.snapshot);
  // A running snapshot is of the old data, which is of no use now.
  background_.Cancel();
  if (aof_.enabled()) aof_.Restart();
  RefreshMark();
  if (!outcome.copy_path.empty()) KeepAsRdbFile(outcome.copy_path);
  return Ok();
}

void Persistence::KeepAsRdbFile(const std::string& copy_path) {
  // Freeing the old file's blocks takes time, and is done by the thread that closes it last.
  auto old_file = std::make_shared<Result<Fd>>(OpenFile(saver_.path(), O_RDONLY | O_NONBLOCK));
  const Status renamed = RenameDurably(copy_path, saver_.path());
  load_worker_.Submit([old_file = std::move(old_file)] {});
  if (!renamed.ok()) return log::Warning("{}", renamed.message());
  saver_.NoteUpToDate();
  aof_.MarkOutdated();
}

}  // namespace redoubt
