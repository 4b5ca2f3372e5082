#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/result.h"
#include "common/worker.h"
#include "node/formats/aof_manifest.h"

namespace redoubt {

// The AOF's files and the manifest that lists them.
//
// Invariants: the manifest changes in one durable step, and names only files that are durably
// there. An AOF that this process has neither loaded nor written is never deleted.
// Thread: the reactor's.
class AofDirectory {
 public:
  // `directory` is resolved against the working directory now. A later change of the working
  // directory does not move it.
  AofDirectory(std::string_view directory, std::string stem, Worker& deleter);

  const std::string& path() const { return path_; }
  std::string PathOf(std::string_view name) const { return fmt::format("{}/{}", path_, name); }
  std::string manifest_path() const { return PathOf(stem_ + ".manifest"); }
  const AofManifest& manifest() const { return manifest_; }
  uint64_t SizeOf(const AofPart& part) const;

  // Reads the manifest, if there is one. Fails if it is damaged, or if it is missing although AOF
  // files exist.
  Status Scan();
  // Records that the node's data came from these files, which allows deleting them later.
  void Claim() { ours_ = true; }
  // Records that the files hold data that the node no longer has, so they must be kept.
  void Disclaim() { ours_ = false; }
  // Call this before any file is written here.
  Status Prepare();

  // Adds an empty file to the end of the AOF, and returns its path.
  Result<std::string> AddIncrement();
  // Replaces the AOF with the synced file `base`, followed by `increment` unless that is empty.
  // `increment` is either the current last file or a temporary file.
  Status Replace(const std::string& base, bool base_is_rdb, const std::string& increment);
  Status SetOutdated(bool outdated);
  // Moves a file that this AOF has replaced into the directory, under a name that is never loaded.
  void Retire(const std::string& path) const;

 private:
  AofPart UnusedPart(int64_t after, std::string_view suffix) const;
  AofPart UnusedIncrement() const;
  Status Store(const AofManifest& manifest);
  Status SetAside() const;

  std::string path_;
  std::string stem_;
  Worker& deleter_;
  AofManifest manifest_;
  bool ours_ = false;
};

}  // namespace redoubt
