#include "node/persistence/temporary_files.h"

#include <dirent.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <climits>
#include <csignal>
#include <cstdio>

#include "common/file.h"
#include "node/formats/snapshot_writer.h"

namespace redoubt {
namespace {

constexpr std::string_view kPrefix = "temp-redoubt-";

}  // namespace

std::string TemporaryPath(std::string_view directory, std::string_view purpose) {
  return fmt::format("{}/{}{}-{}", directory, kPrefix, getpid(), purpose);
}

void RemoveStaleTemporaries(const std::string& directory) {
  ForEachFileName(directory, [&](std::string_view name) {
    if (!name.starts_with(kPrefix)) return;
    pid_t owner = 0;
    std::from_chars(name.begin() + kPrefix.size(), name.end(), owner);
    // A file with our own process id is stale too, because in a container every run has the same
    // id.
    if (owner == getpid() || (owner > 0 && kill(owner, 0) != 0 && errno == ESRCH))
      unlink(fmt::format("{}/{}", directory, name).c_str());
  });
}

Status WriteSnapshotFile(const SnapshotSource& source, const std::string& temporary,
                         const std::string& path) {
  REDOUBT_TRY_ASSIGN(FileSink file, FileSink::Create(temporary));
  Status status = WriteSnapshot(source, file);
  if (status.ok()) status = file.Sync();
  if (status.ok() && !path.empty()) status = RenameDurably(temporary, path);
  if (!status.ok()) unlink(temporary.c_str());
  return status;
}

Status RenameDurably(const std::string& from, const std::string& to) {
  if (std::rename(from.c_str(), to.c_str()) != 0) return ErrnoError("cannot replace " + to);
  return SyncParentDirectory(to);
}

std::string WorkingDirectory() {
  std::array<char, PATH_MAX> buffer{};
  return getcwd(buffer.data(), buffer.size()) != nullptr ? buffer.data() : ".";
}

void ForEachFileName(const std::string& directory, FunctionRef<void(std::string_view)> visit) {
  DIR* const listing = opendir(directory.c_str());
  if (listing == nullptr) return;
  while (const dirent* entry = readdir(listing)) visit(entry->d_name);
  closedir(listing);
}

}  // namespace redoubt
