#include "common/file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdio>

namespace redoubt {

Fd::~Fd() {
  if (valid()) close(fd_);
}

Result<Fd> OpenFile(const std::string& path, int flags) {
  Fd fd(static_cast<int>(TEMP_FAILURE_RETRY(open(path.c_str(), flags | O_CLOEXEC, 0644))));
  if (!fd.valid()) return ErrnoError("cannot open " + path);
  return fd;
}

bool FileExists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

Status WriteAll(int fd, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(fd, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) return ErrnoError("cannot write");
    if (written > 0) bytes.remove_prefix(written);
  }
  return Ok();
}

Result<std::string> ReadFile(const std::string& path, size_t max_bytes) {
  REDOUBT_TRY_ASSIGN(const Fd fd, OpenFile(path, O_RDONLY));
  std::string contents;
  std::array<char, 16 << 10> chunk{};
  while (contents.size() <= max_bytes) {
    const ssize_t got = read(fd.get(), chunk.data(), chunk.size());
    if (got == 0) return contents;
    if (got < 0 && errno != EINTR) return ErrnoError("cannot read " + path);
    if (got > 0) contents.append(chunk.data(), got);
  }
  return Error("{} is larger than the limit of {} bytes", path, max_bytes);
}

Status SyncParentDirectory(const std::string& path) {
  const size_t slash = path.rfind('/');
  const std::string parent = slash == std::string::npos ? "." : path.substr(0, slash + 1);
  REDOUBT_TRY_ASSIGN(const Fd fd, OpenFile(parent, O_RDONLY | O_DIRECTORY));
  // Some file systems, such as CIFS, have no way to sync a directory, and say so with these two.
  if (TEMP_FAILURE_RETRY(fsync(fd.get())) == 0 || errno == EINVAL || errno == EBADF) return Ok();
  return ErrnoError("cannot sync the directory " + parent);
}

Status ReplaceFileDurably(const std::string& path, std::string_view contents, bool owner_only) {
  const std::string temporary = path + ".tmp";
  REDOUBT_TRY_ASSIGN(const Fd fd, OpenFile(temporary, O_WRONLY | O_CREAT | O_TRUNC));
  // Before the contents, which may be a config with passwords.
  struct stat wanted {
    .st_mode = S_IRUSR | S_IWUSR
  };
  if ((owner_only || stat(path.c_str(), &wanted) == 0) && fchmod(fd.get(), wanted.st_mode) != 0) {
    return ErrnoError("cannot set the permissions of " + temporary);
  }
  REDOUBT_TRY(WriteAll(fd.get(), contents).WithContext(temporary));
  if (TEMP_FAILURE_RETRY(fsync(fd.get())) != 0) return ErrnoError("cannot sync " + temporary);
  if (std::rename(temporary.c_str(), path.c_str()) != 0)
    return ErrnoError("cannot replace " + path);
  return SyncParentDirectory(path);
}

}  // namespace redoubt
