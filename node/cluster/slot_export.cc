#include "node/cluster/slot_export.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>

#include "node/cluster/slot_guard.h"
#include "node/group/assignment_executor.h"
#include "node/keyspace/keyspace.h"

namespace redoubt {
namespace {

// The most bytes in one request, which is a few milliseconds' work for the target. A string of this
// size exactly fills its allocation.
constexpr size_t kMovePieceBytes = (256 << 10) - 1;
// The limit of the tail if `client-output-buffer-limit replica` sets none.
constexpr uint64_t kMaxTailBytes = 1 << 30;
constexpr Millis kAskAgainAfter{5};

}  // namespace

SlotExport::SlotExport(const Environment& environment, const MoveOrder& order)
    : SlotMove(environment, order), retry_(env_.reactor), reader_(env_.table) {
  link_.emplace(env_.reactor, HostPort{order.peer.host, order.peer.port},
                env_.role.directives().settings());
}

Status SlotExport::Advance() {
  if (phase_ == Phase::kEnded) return Ok();
  if (const Status link = TakeReply(); !link.ok())
    return Error("the target {}:{}: {}", order_.peer.host, order_.peer.port, link.message());
  if (awaiting_reply_) return Ok();
  if (phase_ == Phase::kAsking && !retry_.pending()) Send("BEGIN");
  if (phase_ == Phase::kAwaitingChild && !env_.snapshots.child_running()) REDOUBT_TRY(Fork());
  if (phase_ == Phase::kSnapshot) return SendSnapshot();
  if (phase_ == Phase::kTail) SendTail();
  return Ok();
}

Status SlotExport::TakeReply() {
  const std::optional<Result<int64_t>> reply = link_->TakeReply();
  if (!reply) return link_->status();
  awaiting_reply_ = false;
  if (phase_ == Phase::kAsking && reply->status().message().starts_with("TRYAGAIN")) {
    retry_.After(kAskAgainAfter, [] {});
    return Ok();
  }
  REDOUBT_TRY(reply->status());
  report_.keys = **reply;
  if (phase_ == Phase::kAsking) phase_ = Phase::kAwaitingChild;
  if (phase_ == Phase::kEnding) phase_ = Phase::kEnded;
  return Ok();
}

Status SlotExport::Fork() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return ErrnoError("cannot make a pipe");
  pipe_ = Fd(ends[0]);
  fcntl(pipe_.get(), F_SETFL, O_NONBLOCK);
  // If the kernel refuses this size, the move is only slower.
  fcntl(pipe_.get(), F_SETPIPE_SZ, 4 * kMovePieceBytes);
  const auto on_ended = [this](const Status& outcome) {
    child_running_ = false;
    Fail(outcome.WithContext("the snapshot"));
  };
  REDOUBT_TRY(env_.snapshots.StartTransfer({.fd = Fd(ends[1]), .slots = order_.slots}, on_ended));
  child_running_ = recording_ = true;
  env_.keyspace.notifier().journal().Attach(*this);
  watch_.emplace(env_.reactor, pipe_.get());
  piece_.resize(kMovePieceBytes);
  phase_ = Phase::kSnapshot;
  return Ok();
}

Status SlotExport::SendSnapshot() {
  if (awaiting_pipe_) return Ok();
  const ssize_t bytes = read(pipe_.get(), piece_.data(), piece_.size());
  if (bytes > 0) {
    Send("DATA", std::string_view(piece_).substr(0, bytes));
  } else if (bytes < 0) {
    if (errno != EAGAIN && errno != EINTR) return ErrnoError("cannot read the snapshot");
    awaiting_pipe_ = true;
    watch_->WhenReadable([this] { awaiting_pipe_ = false; });
  } else if (!child_running_) {
    // A pipe also ends when its writer dies, so only the child's exit shows that the snapshot is
    // complete.
    phase_ = Phase::kTail;
    Send("SYNC");
  }
  return Ok();
}

void SlotExport::SendTail() {
  env_.keyspace.notifier().journal().Flush();
  const std::optional<MoveOrder>& latest = env_.executor.assignment().move;
  const bool ends = tail_.size() <= 1 && latest && latest->may_pause;
  if (failed() || (tail_.empty() && !ends)) return;
  Send(ends ? "END" : "DATA", tail_.empty() ? std::string_view() : tail_.front());
  if (!tail_.empty()) tail_.pop_front();
  if (ends) {
    StopCopying();
    env_.guard.Hold(order_);
    phase_ = Phase::kEnding;
    report_.stage = MoveReport::Stage::kPaused;
  } else if (tail_.empty()) {
    env_.guard.Unthrottle();
  } else {
    // Clients may write half as much as the target receives, so that the tail is sure to shrink.
    env_.guard.Throttle(order_.slots, kMovePieceBytes / 2);
  }
}

void SlotExport::Send(std::string_view step, std::string_view bytes) {
  link_->Send({"CLUSTER", "IMPORT", std::to_string(order_.id), step, bytes});
  report_.bytes += bytes.size();
  awaiting_reply_ = true;
}

// Each command in the journal touches one slot only. MULTI and EXEC can be left out, since no
// client sees the target's copy yet.
void SlotExport::OnJournal(std::string_view encoded) {
  if (failed()) return;
  const auto filter = [this](const Command& command, Args args, std::string_view bytes) {
    if ((command.spec.flags & kWrite) == 0) return Ok();
    if ((command.spec.flags & kFlushes) != 0) return Error("the source was flushed");
    const std::optional<uint16_t> slot = FirstSlotOf(command, args);
    return slot && order_.slots.Contains(*slot) ? AddToTail(bytes) : Ok();
  };
  Fail(reader_.Read(encoded, filter).status());
}

Status SlotExport::AddToTail(std::string_view command) {
  const uint64_t configured = env_.role.directives().settings().hard_limit_bytes;
  const uint64_t limit = configured != 0 ? configured : kMaxTailBytes;
  while (!command.empty()) {
    if (tail_.empty() || tail_.back().size() == kMovePieceBytes) {
      if (tail_bytes() >= limit) {
        return Error(
            "over {} bytes of writes to the slots wait for the target; move fewer slots at a time, "
            "or raise client-output-buffer-limit for replicas",
            limit);
      }
      tail_.emplace_back().reserve(kMovePieceBytes);
    }
    const std::string_view part = command.substr(0, kMovePieceBytes - tail_.back().size());
    tail_.back().append(part);
    command.remove_prefix(part.size());
  }
  return Ok();
}

size_t SlotExport::tail_bytes() const { return tail_.size() * kMovePieceBytes; }

void SlotExport::Abandon() {
  StopCopying();
  link_.reset();
}

void SlotExport::StopCopying() {
  if (std::exchange(child_running_, false)) env_.snapshots.CancelSnapshot();
  if (std::exchange(recording_, false)) env_.keyspace.notifier().journal().Detach(*this);
  watch_.reset();
  pipe_ = Fd();
  tail_.clear();
}

}  // namespace redoubt
