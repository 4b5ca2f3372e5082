#include "node/persistence/spilling_sink.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "node/persistence/temporary_files.h"

namespace redoubt {

SpillingSink::SpillingSink(Fd pipe, std::string directory, Signals signals,
                           std::atomic<uint64_t>& spilled_bytes)
    : pipe_(std::move(pipe)),
      directory_(std::move(directory)),
      signals_(std::move(signals)),
      spilled_bytes_(spilled_bytes) {
  fcntl(pipe_.get(), F_SETFL, O_NONBLOCK);
}

Status SpillingSink::Write(std::string_view bytes) {
  while (true) {
    REDOUBT_TRY(SendSpilled());
    if (!has_spilled()) REDOUBT_TRY(Send(bytes));
    if (bytes.empty() || (signals_.short_of_memory() && Spill(bytes))) return Ok();
    REDOUBT_TRY(AwaitReader());
  }
}

Status SpillingSink::Finish() {
  while (true) {
    REDOUBT_TRY(SendSpilled());
    if (!has_spilled()) return Ok();
    REDOUBT_TRY(AwaitReader());
  }
}

Status SpillingSink::Send(std::string_view& bytes) {
  const ssize_t written = write(pipe_.get(), bytes.data(), bytes.size());
  if (written >= 0) bytes.remove_prefix(written);
  return written >= 0 || errno == EAGAIN || errno == EINTR ? Ok()
                                                           : ErrnoError("cannot send the snapshot");
}

Status SpillingSink::SendSpilled() {
  constexpr uint64_t kReadBytes = 256 << 10;
  while (has_spilled()) {
    if (unsent_.empty()) {
      read_back_.resize(std::min(kReadBytes, write_at_ - read_at_));
      const ssize_t got = TEMP_FAILURE_RETRY(
          pread(file_.get(), read_back_.data(), read_back_.size(), static_cast<off_t>(read_at_)));
      if (got <= 0) return ErrnoError("cannot read the snapshot back from " + directory_);
      unsent_ = std::string_view(read_back_).substr(0, got);
      read_at_ += got;
      // Once the reader has caught up, the file is used again from its start.
      if (read_at_ == write_at_) read_at_ = write_at_ = 0;
    }
    REDOUBT_TRY(Send(unsent_));
    if (!unsent_.empty()) break;
  }
  return Ok();
}

bool SpillingSink::Spill(std::string_view bytes) {
  if (!file_.valid() && !disk_refused_) {
    std::string path = TemporaryPath(directory_, "spill-XXXXXX");
    file_ = Fd(mkostemp(path.data(), O_CLOEXEC));
    disk_refused_ = !file_.valid();
    if (file_.valid()) unlink(path.c_str());
  }
  disk_refused_ = disk_refused_ ||
                  lseek(file_.get(), static_cast<off_t>(write_at_), SEEK_SET) < 0 ||
                  !WriteAll(file_.get(), bytes).ok();
  if (disk_refused_) return false;
  write_at_ += bytes.size();
  spilled_bytes_ += bytes.size();
  return true;
}

Status SpillingSink::AwaitReader() {
  constexpr int kPatienceMillis = 5;
  pollfd writable{.fd = pipe_.get(), .events = POLLOUT};
  poll(&writable, 1, kPatienceMillis);
  return signals_.cancelled() ? ErrorText{"it was cancelled"} : Ok();
}

}  // namespace redoubt
