// Preloaded into a server, this notes what each fsync has made durable, so that a test can cut the
// power: tests/integration/storage/disk.py rebuilds the directory from the notes.
//
// $UNRELIABLE_DISK names a folder with
//   ledger         a line for each fsync: "file INODE SIZE", or "dir INODE NAME INODE NAME
//   INODE..." INODE          a link to each file in the ledger, which outlives renames and removals
//                  (without a ledger, nothing is noted or linked, and an fsync is a real one)
//   low, full      while they exist, no space can be reserved, and writes fail too
//   fsync-fails    while it exists
//   slow           while it exists, an fsync takes as many milliseconds as it says, or else 20
//   slow-fork      likewise for a fork, during which no thread of the server runs
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <optional>
#include <string>
#include <thread>

namespace {

std::string InFolder(const std::string& name) {
  return std::getenv("UNRELIABLE_DISK") + ("/" + name);
}

bool Has(const char* fault) { return access(InFolder(fault).c_str(), F_OK) == 0; }

std::optional<std::chrono::microseconds> DelayOf(const char* fault) {
  const int file = open(InFolder(fault).c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0) return std::nullopt;
  std::array<char, 16> text{};
  const bool is_given = read(file, text.data(), text.size() - 1) > 0;
  close(file);
  return std::chrono::milliseconds(is_given ? std::strtol(text.data(), nullptr, 10) : 20);
}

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
  if (!Has("ledger")) {
    std::this_thread::sleep_for(DelayOf("slow").value_or(std::chrono::microseconds(0)));
    return static_cast<int>(syscall(SYS_fsync, fd));
  }
  struct stat info {};
  if (fstat(fd, &info) != 0) return -1;
  const std::string line = S_ISDIR(info.st_mode)
                               ? "dir " + Pin(fd) + ListDirectory(fd) + "\n"
                               : "file " + Pin(fd) + " " + std::to_string(info.st_size) + "\n";
  // A real one takes time too, and the power may go meanwhile.
  std::this_thread::sleep_for(DelayOf("slow").value_or(std::chrono::microseconds(500)));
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

// The kernel locks a process's memory while it copies the page tables, so a large fork stops every
// thread. Here the child has that effect, by stopping its parent for the time.
pid_t fork() noexcept {
  static const auto real = reinterpret_cast<decltype(&fork)>(dlsym(RTLD_NEXT, "fork"));
  const auto delay = DelayOf("slow-fork");
  const pid_t parent = getpid();
  const pid_t child = real();
  if (!delay || child < 0) return child;
  if (child == 0) kill(parent, SIGSTOP);
  std::this_thread::sleep_for(*delay);
  if (child == 0) kill(parent, SIGCONT);
  return child;
}

}  // extern "C"
