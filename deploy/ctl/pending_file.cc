#include "deploy/ctl/pending_file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>

#include "common/random.h"

namespace redoubt::ctl {
namespace {

std::atomic<const char*> unfinished_path = nullptr;

void RemoveAndDie(int number) {
  if (const char* path = unfinished_path) unlink(path);
  std::signal(number, SIG_DFL);
  std::raise(number);
}

}  // namespace

Result<std::unique_ptr<PendingFile>> PendingFile::Create(const std::string& path) {
  if (struct stat found{}; lstat(path.c_str(), &found) == 0 && !S_ISREG(found.st_mode)) {
    return Error("{} is there already, and is not a regular file", path);
  }
  std::string temporary = fmt::format("{}.partial-{}", path, RandomHex(8));
  umask(S_IRWXG | S_IRWXO);
  REDOUBT_TRY_ASSIGN(FileSink sink, FileSink::Create(temporary));
  std::unique_ptr<PendingFile> file(new PendingFile(path, std::move(temporary), std::move(sink)));
  unfinished_path = file->temporary_.c_str();
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    // What nohup has ignored stays so.
    if (std::signal(number, RemoveAndDie) == SIG_IGN) std::signal(number, SIG_IGN);
  }
  return file;
}

PendingFile::~PendingFile() {
  unlink(temporary_.c_str());
  unfinished_path = nullptr;
}

Status PendingFile::Commit(int keep) {
  REDOUBT_TRY(sink_.Sync());
  for (int age = keep - 1; age > 0; --age) {
    const std::string newer = age == 1 ? path_ : fmt::format("{}.{}", path_, age - 1);
    const std::string older = fmt::format("{}.{}", path_, age);
    if (std::rename(newer.c_str(), older.c_str()) != 0 && errno != ENOENT)
      return ErrnoError("cannot rename " + newer);
  }
  if (std::rename(temporary_.c_str(), path_.c_str()) != 0) {
    return ErrnoError("cannot replace " + path_);
  }
  return SyncParentDirectory(path_);
}

}  // namespace redoubt::ctl
