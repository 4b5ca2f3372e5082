// Preloaded into a node, this notes what each fsync has made durable, so that a test can cut the
// power: tests/integration/storage/disk.py rebuilds the directory from the notes.
//
// $UNRELIABLE_DISK names a folder with
//   ledger         a line for each fsync: "file INODE SIZE", or "dir INODE NAME INODE NAME
//   INODE..." INODE          a link to each file in the ledger, which outlives renames and removals
//   low, full      while they exist, no space can be reserved, and writes fail too
//   fsync-fails    while it exists
//   slow           while it exists, an fsync takes 20 ms
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <string>

namespace {

std::string InFolder(const std::string& name) {
  return std::getenv("UNRELIABLE_DISK") + ("/" + name);
}

bool Has(const char* fault) { return access(InFolder(fault).c_str(), F_OK) == 0; }

bool IsFull(int fd) {
  struct stat info {};
  return fd > STDERR_FILENO && fstat(fd, &info) == 0 && S_ISREG(info.st_mode) && Has("full");
}

int FailWith(int error) {
  errno = error;
  return -1;
}

// Links the open file into the folder, and returns its inode.
std::string Pin(int fd) {
  struct stat info {};
  fstat(fd, &info);
  std::string inode = std::to_string(info.st_ino);
  linkat(AT_FDCWD, ("/proc/self/fd/" + std::to_string(fd)).c_str(), AT_FDCWD,
         InFolder(inode).c_str(), AT_SYMLINK_FOLLOW);
  return inode;
}

std::string ListDirectory(int fd) {
  std::string entries;
  DIR* const listing = fdopendir(openat(fd, ".", O_RDONLY | O_DIRECTORY));
  while (const dirent* entry = listing != nullptr ? readdir(listing) : nullptr) {
    const int file = entry->d_name[0] == '.' ? -1 : openat(fd, entry->d_name, O_RDONLY);
    if (file < 0) continue;
    entries += std::string(" ") + entry->d_name + " " + Pin(file);
    close(file);
  }
  if (listing != nullptr) closedir(listing);
  return entries;
}

int Sync(int fd) {
  if (Has("fsync-fails")) return FailWith(EIO);
  struct stat info {};
  if (fstat(fd, &info) != 0) return -1;
  const std::string line = S_ISDIR(info.st_mode)
                               ? "dir " + Pin(fd) + ListDirectory(fd) + "\n"
                               : "file " + Pin(fd) + " " + std::to_string(info.st_size) + "\n";
  // A real one takes time too, and the power may go meanwhile.
  usleep(Has("slow") ? 20'000 : 500);
  const int ledger = open(InFolder("ledger").c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
  syscall(SYS_write, ledger, line.data(), line.size());
  return close(ledger);
}

}  // namespace

extern "C" {

int fsync(int fd) { return Sync(fd); }

int fdatasync(int fd) { return Sync(fd); }

ssize_t write(int fd, const void* bytes, size_t size) {
  return IsFull(fd) ? FailWith(ENOSPC) : syscall(SYS_write, fd, bytes, size);
}

// On a full disk the first part still fits, as when a write is cut short.
ssize_t writev(int fd, const iovec* parts, int count) {
  if (!IsFull(fd)) return syscall(SYS_writev, fd, parts, count);
  return parts[0].iov_len > 0 ? syscall(SYS_writev, fd, parts, 1) : FailWith(ENOSPC);
}

int fallocate(int, int, off_t, off_t) { return Has("low") || Has("full") ? FailWith(ENOSPC) : 0; }

}  // extern "C"
