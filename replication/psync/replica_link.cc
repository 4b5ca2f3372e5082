#include "replication/psync/replica_link.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>

#include <algorithm>

#include "common/log.h"

namespace redoubt {

void ReplicaLink::Enter(State state, MonoTime now) {
  state_ = state;
  heard_at_ = now;
  if (state == State::kOnline) acked_at_ = now;
}

void ReplicaLink::Send(std::string_view bytes) {
  connection_.output().Append(bytes);
  connection_.Flush();
}

bool ReplicaLink::has_room() const {
  constexpr size_t kLowWaterBytes = 16 << 10;
  return connection_.output().size() < kLowWaterBytes;
}

void ReplicaLink::Pump(const Backlog& backlog, size_t window_bytes) {
  if (!online() || !has_room()) return;
  while (position_ < backlog.end() && connection_.output().size() < window_bytes) {
    const std::string_view piece = backlog.From(position_);
    Send(piece);
    position_ += piece.size();
  }
  caught_up_ |= position_ == backlog.end();
}

void ReplicaLink::OnAck(ReplOffset offset, std::optional<ReplOffset> synced, MonoTime now) {
  if (state_ == State::kLoading) Enter(State::kOnline, now);
  if (state_ != State::kOnline) return;
  // It cannot have more than it was sent, whatever it says.
  acknowledged_ = std::max(acknowledged_.value_or(0), std::min(offset, position_));
  synced_ = synced ? std::optional(std::min(*synced, position_)) : std::nullopt;
  heard_at_ = acked_at_ = now;
}

// For a member that does not say, the kernel knows what the other host has taken. But that host
// goes on taking bytes for a while after the replica has stopped reading, so this counts only while
// more are queued behind them, as they are when the network is the limit.
ReplOffset ReplicaLink::MeasureReceived() {
  if (traits_.tells_arrivals || !traits_.claim || !online()) return received_;
  int unsent = 0;
  int undelivered = 0;
  if (ioctl(connection_.fd(), SIOCOUTQNSD, &unsent) == 0 && unsent > 0 &&
      ioctl(connection_.fd(), SIOCOUTQ, &undelivered) == 0) {
    received_ =
        position_ - std::min<uint64_t>(position_, connection_.output().size() + undelivered);
  }
  return received_;
}

void ReplicaLink::OnAppended(uint64_t bytes, ReplOffset end) {
  if (bytes < UnsentOfBurst()) return;
  burst_bytes_ = bytes;
  burst_end_ = end;
}

uint64_t ReplicaLink::UnsentOfBurst() const {
  return std::min(burst_bytes_, burst_end_ - std::min(burst_end_, position_));
}

Status ReplicaLink::CheckLag(const Backlog& backlog, const ReplicationSettings& settings,
                             MonoTime now) {
  // One value may be larger than the limit. It would close the links of all a group's members at
  // once, and then be acknowledged with a single copy.
  const uint64_t excused = traits_.claim ? UnsentOfBurst() : 0;
  const uint64_t lag = reads_backlog() ? backlog.end() - position_ - excused : 0;
  // What the backlog keeps anyway costs nothing, and a replica may resume from any of it.
  const auto exceeds = [&](uint64_t limit) {
    return limit != 0 && lag > std::max(limit, settings.backlog_bytes + Backlog::kBlockBytes);
  };
  if (exceeds(settings.hard_limit_bytes)) {
    return Error(
        "it is {} bytes behind, over the hard limit of {} in 'client-output-buffer-limit replica'",
        lag, settings.hard_limit_bytes);
  }
  if (!exceeds(settings.soft_limit_bytes)) {
    over_soft_limit_since_.reset();
    return Ok();
  }
  if (!over_soft_limit_since_) over_soft_limit_since_ = now;
  if (now - *over_soft_limit_since_ <= settings.soft_limit_time) return Ok();
  return Error(
      "it is {} bytes behind, and for {} s over the soft limit of {} in "
      "'client-output-buffer-limit replica'",
      lag, ToSeconds(settings.soft_limit_time), settings.soft_limit_bytes);
}

Status ReplicaLink::CheckSilence(Duration timeout, MonoTime now) const {
  // One that has taken all there is of its snapshot is waiting for us.
  const bool its_turn =
      state_ == State::kTransferring ? !has_room() : state_ >= State::kLoading && !traits_.legacy;
  if (!its_turn || now - heard_at_ <= timeout) return Ok();
  return Error("it has been silent for longer than repl-timeout ({} s)", ToSeconds(timeout));
}

void ReplicaLink::Drop(std::string_view reason) {
  if (connection_.closed()) return;
  log::Warning("Closing the link to replica {}: {}", name(), reason);
  connection_.Close();
}

}  // namespace redoubt
