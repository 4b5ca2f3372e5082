#include "node/persistence/aof_appender.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "node/formats/aof_batch.h"
#include "node/keyspace/keyspace.h"
#include "node/persistence/dataset.h"

namespace redoubt {
namespace {

// Returns errno, or 0.
int WriteBoth(int fd, std::string_view first, std::string_view second) {
  while (!first.empty() || !second.empty()) {
    const std::array<iovec, 2> parts{{{const_cast<char*>(first.data()), first.size()},
                                      {const_cast<char*>(second.data()), second.size()}}};
    const ssize_t written = writev(fd, parts.data(), parts.size());
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) return errno;
    const size_t of_first = std::min<size_t>(written, first.size());
    first.remove_prefix(of_first);
    second.remove_prefix(written - of_first);
  }
  return 0;
}

int SyncData(int fd) { return TEMP_FAILURE_RETRY(fdatasync(fd)) == 0 ? 0 : errno; }

}  // namespace

AofAppender::AofAppender(Reactor& reactor, Dataset& dataset, const bool& timestamps,
                         std::function<void()> on_synced)
    : reactor_(reactor),
      dataset_(dataset),
      timestamps_(timestamps),
      on_synced_(std::move(on_synced)) {}

AofAppender::~AofAppender() { Close(); }

Status AofAppender::Open(const std::string& path, bool truncate) {
  REDOUBT_TRY_ASSIGN(Fd fd,
                     OpenFile(path, O_WRONLY | O_APPEND | (truncate ? O_CREAT | O_TRUNC : 0)));
  const off_t size = lseek(fd.get(), 0, SEEK_END);
  if (size < 0) return ErrnoError("cannot append to " + path);
  Close();
  file_ = std::make_shared<Fd>(std::move(fd));
  dataset_.keyspace().notifier().journal().Attach(*this);
  size_ = size;
  // An earlier process may have left any part of the file unsynced.
  synced_size_ = 0;
  written_offset_ = dataset_.observer().Offset();
  synced_offset_ = size == 0 ? std::optional(written_offset_) : std::nullopt;
  stamped_second_ = 0;
  point_ = dataset_.Point();
  restate_point_ = point_.has_value();
  return Ok();
}

void AofAppender::Close() {
  if (!is_open()) return;
  dataset_.keyspace().notifier().journal().Detach(*this);
  // The last close of a deleted file frees its blocks, which takes time.
  syncer_.Submit([file = std::move(file_)] {});
  unwritten_ = {};
  size_ = reserved_size_ = 0;
  restate_point_ = syncing_ = false;
  broken_ = Ok();
}

void AofAppender::RestatePoint() {
  if (is_open() && dataset_.Point() != point_) restate_point_ = true;
}

Status AofAppender::Write() {
  constexpr size_t kKeptCapacity = 4 << 20;
  if (!broken_.ok() || !has_unwritten()) return broken_;
  ComposeHeader();
  REDOUBT_TRY(WriteBatch());
  size_ += header_.size() + unwritten_.size();
  written_offset_ = dataset_.observer().Offset();
  restate_point_ = false;
  unwritten_.Clear();
  unwritten_.Trim(kKeptCapacity);
  return Ok();
}

void AofAppender::ComposeHeader() {
  header_.Clear();
  if (timestamps_) {
    const int64_t second = dataset_.clock().WallMillis() / 1000;
    if (second > std::exchange(stamped_second_, second))
      header_.Append(fmt::format("#TS:{}\r\n", second));
  }
  if (restate_point_) {
    point_ = dataset_.Point();
  } else if (point_) {
    point_->offset = dataset_.observer().Offset();
    point_->stream_db = dataset_.observer().StreamDb();
  }
  AofBatchHeader::Write(unwritten_.view(), point_, restate_point_, header_);
}

Status AofAppender::WriteBatch() {
  const int error = WriteBoth(file_->get(), header_.view(), unwritten_.view());
  if (error == 0) return Ok();
  const Status failure = Error("{}", std::strerror(error));
  reserved_size_ = 0;
  if (TEMP_FAILURE_RETRY(ftruncate(file_->get(), static_cast<off_t>(size_))) != 0)
    broken_ = failure;
  return failure;
}

Status AofAppender::ReserveRoom() {
  constexpr off_t kLeastRoom = 64 << 10;
  constexpr off_t kUsualRoom = 1 << 20;
  if (reserved_size_ >= size_ + kLeastRoom) return Ok();
  for (const off_t room : {kUsualRoom, kLeastRoom}) {
    // If the file system cannot reserve space, a full disk shows only when a write fails.
    if (fallocate(file_->get(), FALLOC_FL_KEEP_SIZE, static_cast<off_t>(size_), room) == 0 ||
        (errno != ENOSPC && errno != EDQUOT)) {
      reserved_size_ = size_ + room;
      return Ok();
    }
  }
  return Error("{}", std::strerror(errno));
}

Status AofAppender::SyncNow() {
  if (broken_.ok() && synced_size_ < size_) {
    NoteSynced(SyncData(file_->get()), size_, written_offset_);
  }
  return broken_;
}

void AofAppender::SyncInBackground() {
  if (syncing_ || synced_size_ >= size_ || !broken_.ok()) return;
  syncing_ = true;
  syncer_.Submit([this, file = file_, size = size_, offset = written_offset_] {
    reactor_.Post(
        [this, error = SyncData(file->get()), which = std::weak_ptr(file), size, offset] {
          if (!is_open() || which.lock() != file_) return;
          syncing_ = false;
          NoteSynced(error, size, offset);
          on_synced_();
        },
        WhileBusy::kRun);
  });
}

void AofAppender::NoteSynced(int error, uint64_t size, uint64_t offset) {
  if (error != 0) broken_ = Error("{}", std::strerror(error));
  if (!broken_.ok() || size <= synced_size_) return;
  synced_size_ = size;
  synced_offset_ = offset;
}

std::optional<uint64_t> AofAppender::SyncedOffset() const {
  // The offset also advances for bytes that never reach the AOF, such as pings.
  if (unwritten_.empty() && synced_size_ >= size_) return dataset_.observer().Offset();
  return synced_offset_;
}

}  // namespace redoubt
