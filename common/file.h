// Files and descriptors. Errors name the path and the cause.
#pragma once

#include <string>
#include <string_view>
#include <utility>

#include "common/result.h"

namespace redoubt {

// Owns a file descriptor.
class Fd {
 public:
  Fd() = default;
  explicit Fd(int fd) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(other.Release()) {}
  Fd& operator=(Fd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd();

  int get() const { return fd_; }
  bool valid() const { return fd_ >= 0; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  int fd_ = -1;
};

// `flags` are open(2)'s; O_CLOEXEC is added.
Result<Fd> OpenFile(const std::string& path, int flags);
bool FileExists(const std::string& path);
Status WriteAll(int fd, std::string_view bytes);
Result<std::string> ReadFile(const std::string& path, size_t max_bytes);

// Makes the creation, renaming or removal of `path` durable.
Status SyncParentDirectory(const std::string& path);
// After a crash the file holds either its old contents or all of the new.
// It keeps its permissions, unless it is to be `owner_only`.
Status ReplaceFileDurably(const std::string& path, std::string_view contents,
                          bool owner_only = false);

}  // namespace redoubt
