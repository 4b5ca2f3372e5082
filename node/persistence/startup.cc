#include "node/persistence/startup.h"

#include <cerrno>

#include "common/file.h"
#include "common/log.h"
#include "node/persistence/aof_directory.h"
#include "node/persistence/dataset.h"

namespace redoubt {
namespace {

using From = StartupLoad::From;

// A file that we lack the permission to read must not be treated as missing. Loading it will report
// the real error.
bool MayExist(const std::string& path) { return FileExists(path) || errno != ENOENT; }

From Choose(const StartupFiles& files) {
  const AofManifest& manifest = files.aof.manifest();
  const bool has_parts = !manifest.Parts().empty();
  const bool has_rdb = MayExist(files.rdb_path);
  From aof = From::kNothing;
  if (has_parts && !manifest.outdated) aof = From::kAof;
  if (!has_parts && MayExist(files.single_aof_path)) aof = From::kSingleAof;

  if (!files.append_only) {
    if (aof != From::kNothing && has_rdb) {
      log::Warning("Loading {} because appendonly is off, though there is an AOF that may be newer",
                   files.rdb_path);
    } else if (aof != From::kNothing) {
      log::Warning("Loading the AOF though appendonly is off, as there is no {}", files.rdb_path);
    }
    return has_rdb ? From::kRdb : aof;
  }
  if (aof != From::kNothing) return aof;
  if (!has_rdb) return has_parts ? From::kAof : From::kNothing;
  log::Warning("Starting the AOF from {}, as {}", files.rdb_path,
               has_parts ? "that was saved after the AOF was switched off" : "there is none yet");
  return From::kRdb;
}

Result<StartupLoad> Load(From from, const StartupFiles& files, DiskLoader& loader,
                         const DiskLoader::Pause& pause) {
  Result<AofPosition> position = AofPosition{};
  if (from == From::kRdb) position = loader.LoadRdbFile(files.rdb_path, pause);
  if (from == From::kAof) position = loader.LoadAof(files.aof, pause);
  if (from == From::kSingleAof) position = loader.LoadSingleAof(files.single_aof_path, pause);
  REDOUBT_TRY(position.status());
  return StartupLoad{from, *position};
}

}  // namespace

Result<StartupLoad> LoadAtStartup(const StartupFiles& files, const Dataset& dataset,
                                  DiskLoader& loader, const DiskLoader::Pause& pause) {
  if (const Status scanned = files.aof_is_anothers ? Ok() : files.aof.Scan(); !scanned.ok()) {
    if (files.append_only || !FileExists(files.rdb_path)) return scanned;
    log::Warning("{}", scanned.message());
  }
  REDOUBT_TRY_ASSIGN(const StartupLoad first, Load(Choose(files), files, loader, pause));

  // When Redis is started with `appendonly yes` and has only an RDB file, it creates an empty AOF
  // beside it.
  const std::optional<AofPart>& base = files.aof.manifest().base;
  const bool never_held_data = (first.from == From::kAof || first.from == From::kSingleAof) &&
                               dataset.empty() && !loader.replayed_commands() &&
                               (!base || base->sequence == 1);
  if (!never_held_data || !FileExists(files.rdb_path)) return first;
  REDOUBT_TRY_ASSIGN(const StartupLoad second, Load(From::kRdb, files, loader, pause));
  if (dataset.empty()) return first;
  log::Warning("Starting the AOF from {}, as it has never held any data", files.rdb_path);
  return second;
}

}  // namespace redoubt
