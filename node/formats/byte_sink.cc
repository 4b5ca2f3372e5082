#include "node/formats/byte_sink.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <cerrno>

namespace redoubt {

Status DescriptorSink::Write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(fd_, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(written);
    } else if (errno == EAGAIN) {
      pollfd writable{.fd = fd_, .events = POLLOUT};
      poll(&writable, 1, -1);
    } else if (errno != EINTR) {
      return ErrnoError("cannot send the snapshot");
    }
  }
  return Ok();
}

Result<FileSink> FileSink::Create(const std::string& path) {
  REDOUBT_TRY_ASSIGN(Fd fd, OpenFile(path, O_WRONLY | O_CREAT | O_TRUNC));
  return FileSink(std::move(fd), path);
}

Status FileSink::Write(std::string_view bytes) {
  constexpr uint64_t kWriteBackStep = 4 << 20;
  REDOUBT_TRY(WriteAll(fd_.get(), bytes).WithContext(path_));
  written_ += bytes.size();
  if (written_ - written_back_ >= kWriteBackStep) {
    // Only a hint: Sync reports what goes wrong.
    sync_file_range(fd_.get(), static_cast<off_t>(written_back_), 0, SYNC_FILE_RANGE_WRITE);
    written_back_ = written_;
  }
  return Ok();
}

Status FileSink::Sync() {
  return TEMP_FAILURE_RETRY(fsync(fd_.get())) == 0 ? Ok() : ErrnoError("cannot sync " + path_);
}

}  // namespace redoubt
