#include "node/group/state_path.h"

#include <fcntl.h>
#include <sys/file.h>

#include <cstdio>
#include <filesystem>
#include <vector>

namespace redoubt {
namespace {

constexpr std::string_view kPrefix = "redoubt-node-";
constexpr std::string_view kSuffix = ".state";

std::vector<std::string> StateFilesIn(const std::string& dir) {
  std::vector<std::string> found;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(dir, error), end; !error && entry != end;
       entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (name.starts_with(kPrefix) && name.ends_with(kSuffix)) found.push_back(entry->path());
  }
  return found;
}

}  // namespace

Result<StatePath> StatePath::Claim(const std::string& dir, int port) {
  const std::string name = fmt::format("{}{}{}", kPrefix, port, kSuffix);
  StatePath claimed{.path = dir + "/" + name, .claims = FileClaims(dir)};
  // A node without a port writes no state file.
  if (port != 0) claimed.claims.Hold({name});
  if (claimed.claims.IsHeldByAnother(name)) {
    return Error("another process is using {}; give each node its own 'dir'", claimed.path);
  }
  REDOUBT_TRY_ASSIGN(claimed.lock, OpenFile(dir, O_RDONLY | O_DIRECTORY));
  const bool alone = flock(claimed.lock.get(), LOCK_EX | LOCK_NB) == 0;
  if (alone && !FileExists(claimed.path)) {
    const std::vector<std::string> others = StateFilesIn(dir);
    if (others.size() == 1 && std::rename(others[0].c_str(), claimed.path.c_str()) != 0) {
      return ErrnoError("cannot rename " + others[0]);
    }
  }
  flock(claimed.lock.get(), LOCK_SH);
  return claimed;
}

}  // namespace redoubt
