#include "node/persistence/disk_loader.h"

#include <algorithm>

#include "common/log.h"
#include "common/text.h"
#include "node/engine/clients/client.h"
#include "node/engine/config/config.h"
#include "node/engine/dispatch/pipeline.h"
#include "node/engine/info_registry.h"
#include "node/formats/aof_part_file.h"
#include "node/keyspace/keyspace.h"
#include "node/persistence/aof_directory.h"
#include "node/persistence/dataset.h"

namespace redoubt {
namespace {

// Clients are first answered after this time, so they never see LOADING for a shorter load.
constexpr Millis kFirstPauseAfter{50};
constexpr Millis kPauseEvery{5};
constexpr Seconds kLogEvery{5};

std::string RepairAdvice(const std::string& path) {
  return fmt::format(
      "`redoubtctl check-aof --fix {}` drops everything from there on and keeps "
      "the original",
      path);
}

// Only commands that worked were logged, so one that fails now would leave the data different.
Status RefuseFailure(Args command, std::string_view error) {
  // Before Redis 7 scripts were logged whole, even those that failed after a write.
  const bool script = EqualsIgnoreCase(command[0].substr(0, 4), "eval") ||
                      error.ends_with("'eval')") || error.ends_with("'evalsha')");
  if (script && !error.starts_with("ERR unknown command")) return Ok();
  return Error("the command {} cannot be repeated here: {}", Quote(command[0].substr(0, 64)),
               error);
}

}  // namespace

class DiskLoader::WatchedSource final : public ByteSource {
 public:
  WatchedSource(DiskLoader& loader, ByteSource& source, size_t piece_bytes)
      : loader_(loader), source_(source), piece_bytes_(piece_bytes) {}

  Result<size_t> Read(std::span<char> into) override {
    REDOUBT_TRY_ASSIGN(const size_t got,
                       source_.Read(into.first(std::min(into.size(), piece_bytes_))));
    REDOUBT_TRY(loader_.Advance(got));
    return got;
  }
  std::optional<uint64_t> size() const override { return source_.size(); }

 private:
  DiskLoader& loader_;
  ByteSource& source_;
  size_t piece_bytes_;
};

DiskLoader::DiskLoader(Dataset& dataset, Pipeline& pipeline, Config& config, InfoRegistry& info)
    : dataset_(dataset), pipeline_(pipeline), load_truncated_(config.Flag("aof-load-truncated")) {
  info.Add("persistence", [this](InfoWriter& out) { Report(out); });
}

Result<AofPosition> DiskLoader::LoadRdbFile(const std::string& path, Pause pause) {
  REDOUBT_TRY_ASSIGN(FileSource file, FileSource::Open(path));
  return Run(*file.size(), std::move(pause), [&] {
    return LoadSnapshot(file, dataset_.clock().WallMillis())
        .status()
        .WithContext("cannot load " + path);
  });
}

Status DiskLoader::AddRdbFile(const std::string& path, bool overwrite) {
  REDOUBT_TRY_ASSIGN(FileSource file, FileSource::Open(path));
  RdbLoadOptions options = dataset_.LoadOptions();
  options.expired_before = dataset_.clock().WallMillis();
  LoadProgress unwatched;
  REDOUBT_TRY_ASSIGN(LoadedSnapshot snapshot, LoadRdb(file, options, unwatched));
  REDOUBT_TRY(dataset_.Add(snapshot, overwrite).WithContext("cannot load " + path));
  Count(snapshot);
  return Ok();
}

Result<AofPosition> DiskLoader::LoadAof(const AofDirectory& directory, Pause pause) {
  const std::vector<AofPart> parts = directory.manifest().Parts();
  uint64_t total_bytes = 0;
  for (const AofPart& part : parts) total_bytes += directory.SizeOf(part);
  return Run(total_bytes, std::move(pause), [&] {
    dataset_.Clear();
    for (const AofPart& part : parts)
      REDOUBT_TRY(
          LoadPart(directory.PathOf(part.name), directory.manifest_path(), part == parts.back()));
    return Ok();
  });
}

Result<AofPosition> DiskLoader::LoadSingleAof(const std::string& path, Pause pause) {
  REDOUBT_TRY_ASSIGN(const FileSource file, FileSource::Open(path));
  return Run(*file.size(), std::move(pause), [&] { return LoadPart(path, path, /*last=*/true); });
}

Result<AofPosition> DiskLoader::Run(uint64_t total_bytes, Pause pause, FunctionRef<Status()> load) {
  Keyspace& keyspace = dataset_.keyspace();
  pause_ = std::move(pause);
  position_ = {};
  replayed_commands_ = false;
  total_bytes_ = total_bytes;
  loaded_bytes_ = 0;
  started_ = last_log_ = MonoClock::now();
  last_pause_ = started_ + kFirstPauseAfter;

  const auto set_loading = [&](bool loading) {
    loading_ = loading;
    keyspace.SetHold(Hold::kLoading, loading);
    keyspace.notifier().journal().SetMuted(loading);
  };
  set_loading(true);
  const Status status = load();
  set_loading(false);
  REDOUBT_TRY(status);
  log::Notice("DB loaded from disk: {} keys in {:.3f} seconds", keyspace.KeyCount(),
              ToMicros(MonoClock::now() - started_) / 1e6);
  return position_;
}

Result<uint64_t> DiskLoader::LoadSnapshot(ByteSource& source, UnixMillis expired_before) {
  RdbLoadOptions options = dataset_.LoadOptions();
  options.expired_before = expired_before;
  // With an artificial delay for each key, a whole buffer would take too long between two pauses,
  // so read in small pieces.
  WatchedSource watched(*this, source, options.key_delay.count() > 0 ? 256 : SIZE_MAX);
  LoadProgress unwatched;
  REDOUBT_TRY_ASSIGN(LoadedSnapshot snapshot, LoadRdb(watched, options, unwatched));
  REDOUBT_TRY(dataset_.Install(snapshot));
  Count(snapshot);
  position_ = {snapshot.point};
  return snapshot.bytes;
}

void DiskLoader::Count(const LoadedSnapshot& snapshot) {
  keys_loaded_ = snapshot.keys;
  keys_expired_ = snapshot.expired_keys;
  if (snapshot.empty_keys > 0)
    log::Warning("Left out {} keys that held empty collections", snapshot.empty_keys);
  if (snapshot.miscounted_streams > 0) {
    log::Warning("Counted the entries of {} streams that stated a wrong length, such as {}",
                 snapshot.miscounted_streams, snapshot.first_miscounted_stream);
  }
}

Status DiskLoader::LoadPart(const std::string& path, const std::string& checked_as, bool last) {
  REDOUBT_TRY_ASSIGN(const std::unique_ptr<AofPartFile> file, AofPartFile::Open(path));
  const std::string context = "cannot load " + path;
  Result<uint64_t> commands_at = 0;
  if (file->starts_with_rdb()) {
    if (!dataset_.empty()) return Error("{}: it holds an RDB, but is not the first file", context);
    // Keep expired keys, because the commands that follow may need a key that has expired since.
    commands_at = LoadSnapshot(file->source(), kNoExpiry);
    REDOUBT_TRY(commands_at.status().WithContext(context));
  }
  AofReader& reader = file->StartCommands(*commands_at, position_);
  REDOUBT_TRY(Replay(reader, checked_as).WithContext(context));
  if (!file->torn()) return Ok();
  if (last && load_truncated_) {
    position_.exact = false;
    return CutTornEnd(*file);
  }
  return Error("{}: it is cut short at offset {}, and {}. {}", context, reader.extent().sound_bytes,
               last ? "aof-load-truncated is off" : "later files follow", RepairAdvice(checked_as));
}

Status DiskLoader::Replay(AofReader& reader, const std::string& checked_as) {
  ByteBuffer replies;
  Client client(replies);
  client.kind = Client::Kind::kLog;
  while (true) {
    const Result<std::string_view> commands = reader.Next();
    if (!commands.ok())
      return Error("{}. {}", commands.status().message(), RepairAdvice(checked_as));
    if (commands->empty()) return client.transaction ? ErrorText{"an EXEC is missing"} : Ok();

    replayed_commands_ = true;
    Pipeline::Replayed done = pipeline_.Replay(client, *commands, &RefuseFailure);
    if (done.status.ok() && done.consumed < commands->size())
      done.status = ErrorText{"a batch ends inside a command"};
    const uint64_t stopped_at = reader.offset() - commands->size() + done.consumed;
    if (!done.status.ok()) return Error("at offset {}: {}", stopped_at, done.status.message());
    REDOUBT_TRY(Advance(commands->size()));
  }
}

Status DiskLoader::CutTornEnd(AofPartFile& file) const {
  REDOUBT_TRY_ASSIGN(const std::string kept, file.Repair(AofPartFile::Keep::kTail));
  log::Warning(
      "{} has a torn end, as after a crash, and was truncated to its last whole command. "
      "The rest is in {}",
      file.path(), kept);
  return Ok();
}

Status DiskLoader::Advance(uint64_t bytes) {
  loaded_bytes_ = std::min(loaded_bytes_ + bytes, total_bytes_);
  if (!pause_) return Ok();
  const MonoTime now = MonoClock::now();
  if (now - last_log_ >= kLogEvery) {
    last_log_ = now;
    log::Notice("Loading: {} of {} MB", loaded_bytes_ >> 20, total_bytes_ >> 20);
  }
  if (now - last_pause_ < kPauseEvery) return Ok();
  last_pause_ = now;
  return pause_() ? Ok() : ErrorText{"the node is shutting down"};
}

void DiskLoader::Report(InfoWriter& out) const {
  out.Field("loading", loading_ || dataset_.dropped());
  out.Field("rdb_last_load_keys_expired", keys_expired_);
  out.Field("rdb_last_load_keys_loaded", keys_loaded_);
  if (!loading_) return;
  const Duration elapsed = MonoClock::now() - started_;
  const double share = static_cast<double>(loaded_bytes_ + 1) / (total_bytes_ + 1);
  out.Field("loading_start_time", dataset_.clock().WallMillis() / 1000 - ToSeconds(elapsed));
  out.Field("loading_total_bytes", total_bytes_);
  out.Field("loading_loaded_bytes", loaded_bytes_);
  out.Field("loading_loaded_perc", 100 * share);
  out.Field("loading_eta_seconds", ToMillis(elapsed) / 1e3 * (1 - share) / share, 0);
}

}  // namespace redoubt
