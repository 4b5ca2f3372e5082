#include "node/formats/byte_source.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

namespace redoubt {
namespace {

Result<size_t> ReadFrom(int fd, uint64_t offset, std::span<char> into) {
  while (true) {
    const ssize_t got = pread(fd, into.data(), into.size(), static_cast<off_t>(offset));
    if (got >= 0) return static_cast<size_t>(got);
    if (errno != EINTR) return ErrnoError("cannot read");
  }
}

}  // namespace

Result<size_t> MemorySource::Read(std::span<char> into) {
  const size_t copied = bytes_.copy(into.data(), into.size(), position_);
  position_ += copied;
  return copied;
}

Result<FileSource> FileSource::Open(const std::string& path) {
  // Without O_NONBLOCK, a FIFO of that name would hang the caller.
  REDOUBT_TRY_ASSIGN(Fd fd, OpenFile(path, O_RDONLY | O_NONBLOCK));
  struct stat info {};
  if (fstat(fd.get(), &info) != 0) return ErrnoError("cannot examine " + path);
  if (!S_ISREG(info.st_mode)) return Error("{} is not a regular file", path);
  posix_fadvise(fd.get(), 0, 0, POSIX_FADV_SEQUENTIAL);
  return FileSource(std::move(fd), info.st_size);
}

Result<size_t> FileSource::Read(std::span<char> into) {
  const size_t wanted = std::min<uint64_t>(into.size(), end_ - position_);
  REDOUBT_TRY_ASSIGN(const size_t got, ReadFrom(fd_.get(), position_, into.first(wanted)));
  position_ += got;
  return got;
}

void FileSource::SetRange(uint64_t begin, uint64_t end) {
  position_ = begin;
  end_ = std::max(begin, end);
}

Result<std::string> FileSource::ReadAt(uint64_t offset, size_t bytes) const {
  std::string text(bytes, '\0');
  REDOUBT_TRY_ASSIGN(const size_t got, ReadFrom(fd_.get(), offset, text));
  text.resize(got);
  return text;
}

}  // namespace redoubt
