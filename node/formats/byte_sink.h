#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "common/file.h"
#include "common/result.h"

namespace redoubt {

// Where a snapshot's bytes go. Writing waits until all are taken.
class ByteSink {
 public:
  virtual ~ByteSink() = default;
  virtual Status Write(std::string_view bytes) = 0;
};

// A pipe or a socket, blocking or not, that somebody else owns.
class DescriptorSink final : public ByteSink {
 public:
  explicit DescriptorSink(int fd) : fd_(fd) {}
  Status Write(std::string_view bytes) override;

 private:
  int fd_;
};

// A new file. It sends its pages to the disk as it grows, so that the last fsync is short and
// holds up nobody else's.
class FileSink final : public ByteSink {
 public:
  static Result<FileSink> Create(const std::string& path);

  Status Write(std::string_view bytes) override;
  Status Sync();

 private:
  FileSink(Fd fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}

  Fd fd_;
  std::string path_;
  uint64_t written_ = 0;
  uint64_t written_back_ = 0;
};

}  // namespace redoubt
