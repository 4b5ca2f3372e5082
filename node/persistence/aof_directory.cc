#include "node/persistence/aof_directory.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "common/file.h"
#include "common/log.h"
#include "node/formats/aof_part_file.h"
#include "node/persistence/temporary_files.h"

namespace redoubt {
namespace {

bool IsPartName(std::string_view name, const std::string& stem) {
  return name.starts_with(stem + ".") &&
         (name.ends_with(".base.rdb") || name.ends_with(".base.aof") ||
          name.ends_with(".incr.aof"));
}

}  // namespace

AofDirectory::AofDirectory(std::string_view directory, std::string stem, Worker& deleter)
    : path_(fmt::format("{}/{}", WorkingDirectory(), directory)),
      stem_(std::move(stem)),
      deleter_(deleter) {}

uint64_t AofDirectory::SizeOf(const AofPart& part) const {
  struct stat info {};
  return stat(PathOf(part.name).c_str(), &info) == 0 ? info.st_size : 0;
}

Status AofDirectory::Scan() {
  // A manifest that we lack the permission to read must not be treated as missing.
  if (FileExists(manifest_path()) || (errno != ENOENT && errno != ENOTDIR)) {
    REDOUBT_TRY_ASSIGN(manifest_, AofManifest::Read(manifest_path()));
    return Ok();
  }
  manifest_ = {};
  std::string orphan;
  ForEachFileName(path_, [&](std::string_view name) {
    if (IsPartName(name, stem_)) orphan = name;
  });
  if (orphan.empty()) return Ok();
  return Error("{} is missing, though {} is there; restore it, or move the directory away",
               manifest_path(), orphan);
}

Status AofDirectory::Prepare() {
  if (mkdir(path_.c_str(), 0755) == 0) {
    REDOUBT_TRY(SyncParentDirectory(path_));
  } else if (errno != EEXIST) {
    return ErrnoError("cannot create " + path_);
  }
  if (!ours_) REDOUBT_TRY(Scan());
  // Write a manifest first, so that a crash cannot leave files without one.
  return FileExists(manifest_path()) ? Ok() : SetOutdated(true);
}

Result<std::string> AofDirectory::AddIncrement() {
  AofManifest longer = manifest_;
  std::string path = PathOf(longer.increments.emplace_back(UnusedIncrement()).name);
  REDOUBT_TRY(OpenFile(path, O_WRONLY | O_CREAT | O_EXCL).status());
  REDOUBT_TRY(SyncParentDirectory(path));
  REDOUBT_TRY(Store(longer));
  return path;
}

Status AofDirectory::Replace(const std::string& base, bool base_is_rdb,
                             const std::string& increment) {
  AofManifest fresh{.base = UnusedPart(manifest_.base ? manifest_.base->sequence : 0,
                                       base_is_rdb ? "base.rdb" : "base.aof")};
  REDOUBT_TRY(RenameDurably(base, PathOf(fresh.base->name)));
  if (!manifest_.increments.empty() && increment == PathOf(manifest_.increments.back().name)) {
    fresh.increments = {manifest_.increments.back()};
  } else if (!increment.empty()) {
    fresh.increments = {UnusedIncrement()};
    REDOUBT_TRY(RenameDurably(increment, PathOf(fresh.increments[0].name)));
  }

  const std::vector<AofPart> old_parts = manifest_.Parts();
  if (!ours_ && !old_parts.empty()) REDOUBT_TRY(SetAside());
  REDOUBT_TRY(Store(fresh));
  if (!std::exchange(ours_, true)) return Ok();
  for (const AofPart& part : old_parts) {
    if (std::count(fresh.increments.begin(), fresh.increments.end(), part) == 0)
      deleter_.Submit([path = PathOf(part.name)] { unlink(path.c_str()); });
  }
  return Ok();
}

Status AofDirectory::SetOutdated(bool outdated) {
  AofManifest marked = manifest_;
  marked.outdated = outdated;
  return Store(marked);
}

void AofDirectory::Retire(const std::string& path) const {
  const std::string kept = UnusedPath(PathOf(stem_ + ".replaced"));
  const Status moved = RenameDurably(path, kept);
  log::Notice("{} is no longer used, and is kept as {}", path, moved.ok() ? kept : path);
}

AofPart AofDirectory::UnusedPart(int64_t after, std::string_view suffix) const {
  for (int64_t sequence = after + 1;; ++sequence) {
    AofPart part{fmt::format("{}.{}.{}", stem_, sequence, suffix), sequence};
    if (!FileExists(PathOf(part.name))) return part;
  }
}

AofPart AofDirectory::UnusedIncrement() const {
  return UnusedPart(manifest_.increments.empty() ? 0 : manifest_.increments.back().sequence,
                    "incr.aof");
}

Status AofDirectory::Store(const AofManifest& manifest) {
  REDOUBT_TRY(ReplaceFileDurably(manifest_path(), manifest.Format()));
  manifest_ = manifest;
  return Ok();
}

Status AofDirectory::SetAside() const {
  const std::string kept = UnusedPath(manifest_path() + ".replaced");
  log::Warning("Replacing an AOF that was not loaded. Its files stay, and {} lists them", kept);
  return ReplaceFileDurably(kept, AofManifest{manifest_.base, manifest_.increments}.Format());
}

}  // namespace redoubt
