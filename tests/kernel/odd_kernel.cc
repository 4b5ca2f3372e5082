// For LD_PRELOAD: system calls that answer as they do on less usual systems. $ODD_KERNEL holds any
// of these words:
//
//   no-directory-sync   fsync of a directory gives EINVAL, as on CIFS
//   no-locks            flock gives ENOLCK, as on NFS without its lock service
//   no-ipv6             there are no IPv6 sockets
//   interruptions       each fsync, fdatasync and ftruncate first gives EINTR, as FUSE may
//   three-rings         a fourth io_uring gives ENOMEM, as RLIMIT_MEMLOCK makes it on many kernels
#include <dlfcn.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <cstring>

namespace {

bool Has(const char* oddity) {
  const char* all = std::getenv("ODD_KERNEL");
  return all != nullptr && std::strstr(all, oddity) != nullptr;
}

int Fail(int error) {
  errno = error;
  return -1;
}

int CallUnlessInterrupted(long number, int fd, off_t argument = 0) {
  thread_local bool interrupted = false;
  interrupted = !interrupted && Has("interruptions");
  return interrupted ? Fail(EINTR) : static_cast<int>(syscall(number, fd, argument));
}

}  // namespace

extern "C" {

int fsync(int fd) {
  struct stat file {};
  if (Has("no-directory-sync") && fstat(fd, &file) == 0 && S_ISDIR(file.st_mode))
    return Fail(EINVAL);
  return CallUnlessInterrupted(SYS_fsync, fd);
}

int fdatasync(int fd) { return CallUnlessInterrupted(SYS_fdatasync, fd); }

int ftruncate(int fd, off_t size) noexcept {
  return CallUnlessInterrupted(SYS_ftruncate, fd, size);
}

int flock(int fd, int operation) noexcept {
  return Has("no-locks") ? Fail(ENOLCK) : static_cast<int>(syscall(SYS_flock, fd, operation));
}

int socket(int family, int type, int protocol) noexcept {
  if (family == AF_INET6 && Has("no-ipv6")) return Fail(EAFNOSUPPORT);
  return static_cast<int>(syscall(SYS_socket, family, type, protocol));
}

int io_uring_queue_init_params(unsigned entries, void* ring, void* params) {
  static std::atomic<int> rings = 0;
  if (Has("three-rings") && ++rings > 3) return -ENOMEM;
  return reinterpret_cast<decltype(&io_uring_queue_init_params)>(
      dlsym(RTLD_NEXT, "io_uring_queue_init_params"))(entries, ring, params);
}

}  // extern "C"
