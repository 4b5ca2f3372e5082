#include "replication/psync/snapshot_feed.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "common/log.h"

namespace redoubt {
namespace {

constexpr int kPipeBytes = 1 << 20;
constexpr size_t kPieceBytes = 256 << 10;

using State = ReplicaLink::State;

}  // namespace

SnapshotFeed::~SnapshotFeed() {
  if (child_running_) maker_.CancelSnapshot();
}

void SnapshotFeed::Start(const ReplicationStream& stream, bool diskless, SnapshotForm form,
                         MonoTime now) {
  FailUnless(diskless ? StartPipe(form) : StartFile());
  for (ReplicaLink* link : links_) {
    log::Notice("Starting a {} full sync of replica {} at offset {}",
                diskless ? "diskless" : "disk-based", link->name(), stream.offset());
    link->StartFrom(stream.offset());
    link->Enter(State::kSaving, now);
    if (!link->traits().legacy) {
      link->Send(fmt::format("+FULLRESYNC {} {}\r\n", stream.id(), stream.offset()));
    }
  }
  if (diskless) BeginTransfer("EOF:" + end_mark_);
}

Status SnapshotFeed::StartPipe(SnapshotForm form) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return ErrnoError("pipe");
  input_ = Fd(ends[0]);
  Fd output(ends[1]);
  fcntl(input_.get(), F_SETFL, O_NONBLOCK);
  fcntl(input_.get(), F_SETPIPE_SZ, kPipeBytes);  // Only slower if it is refused.
  REDOUBT_TRY(maker_.SnapshotToPipe(std::move(output), form, [this](const Status& status) {
    child_running_ = false;
    FailUnless(status);
  }));
  child_running_ = true;
  watch_ = std::make_unique<FdWatch>(reactor_, input_.get(), WhileBusy::kRun);
  end_mark_ = ReplicationStream::NewId();
  return Ok();
}

Status SnapshotFeed::StartFile() {
  REDOUBT_TRY(maker_.SnapshotToFile([this](Result<Fd> file) {
    child_running_ = false;
    FailUnless(OnSaved(std::move(file)));
  }));
  child_running_ = true;
  return Ok();
}

Status SnapshotFeed::OnSaved(Result<Fd> file) {
  if (!file.ok()) return file.status();
  input_ = *std::move(file);
  struct stat details {};
  if (fstat(input_.get(), &details) != 0) return ErrnoError("fstat");
  BeginTransfer(std::to_string(details.st_size));
  return Ok();
}

void SnapshotFeed::BeginTransfer(std::string_view size_or_mark) {
  piece_.resize(kPieceBytes);
  for (ReplicaLink* link : links_) {
    link->Send(fmt::format("${}\r\n", size_or_mark));
    link->Enter(State::kTransferring, reactor_.clock().Now());
  }
}

void SnapshotFeed::Pump(MonoTime now) {
  if (!input_.valid() || awaiting_input_ || links_.empty()) return;
  const auto has_room = [](const ReplicaLink* link) { return link->has_room(); };
  if (!input_ended_ && std::all_of(links_.begin(), links_.end(), has_room))
    FailUnless(Forward(now));
  // A pipe also ends when its writer dies, so only the child's exit says that it is whole.
  if (input_ended_ && !child_running_) Complete(now);
}

Status SnapshotFeed::Forward(MonoTime now) {
  const ssize_t bytes = read(input_.get(), piece_.data(), piece_.size());
  if (bytes < 0 && errno == EAGAIN && watch_ != nullptr) {
    awaiting_input_ = true;
    watch_->WhenReadable([this] { awaiting_input_ = false; });
    return Ok();
  }
  reactor_.RequestTurn();
  if (bytes < 0) return errno == EINTR ? Ok() : ErrnoError("read");
  input_ended_ = bytes == 0;
  for (ReplicaLink* link : links_) {
    link->Send({piece_.data(), static_cast<size_t>(bytes)});
    link->Heard(now);
  }
  return Ok();
}

void SnapshotFeed::Complete(MonoTime now) {
  for (ReplicaLink* link : std::exchange(links_, {})) {
    log::Notice("Sent the snapshot to replica {}", link->name());
    link->Send(end_mark_);
    link->Enter(end_mark_.empty() ? State::kOnline : State::kLoading, now);
    if (link->traits().snapshot_only) link->connection().CloseWhenDrained();
  }
}

void SnapshotFeed::Forget(const ReplicaLink& link) { std::erase(links_, &link); }

void SnapshotFeed::FailUnless(const Status& status) {
  if (status.ok()) return;
  for (ReplicaLink* link : std::exchange(links_, {})) {
    link->Drop(status.WithContext("its snapshot failed").message());
  }
}

}  // namespace redoubt
