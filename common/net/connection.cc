#include "common/net/connection.h"

#include <sys/socket.h>

#include "common/log.h"
#include "common/net/address.h"
#include "common/net/reactor.h"
#include "common/net/socket_backend.h"

namespace redoubt {

void Connection::Yield(size_t waiting_bytes) {
  // More than a turn's worth, so that the next piece arrives before this one is used up.
  constexpr size_t kEnoughBytes = 128 << 10;
  if (!std::exchange(yielded_, true)) reactor_->yielded_.push_back(this);
  SetReading(waiting_bytes < kEnoughBytes);
}

void Connection::SetReading(bool reading) {
  if (std::exchange(reading_, reading) != reading && !closed_ && !input_ended_)
    reactor_->backend_->OnReadingChanged(*this);
}

void Connection::FlushUpTo(uint64_t position) {
  if (position <= flushed_) return;
  flushed_ = position;
  QueueSend();
}

void Connection::QueueSend() {
  if (send_queued_ || send_blocked_ || closed_) return;
  send_queued_ = true;
  reactor_->to_send_.push_back(this);
}

void Connection::Close() {
  if (closed_) return;
  closed_ = true;
  reactor_->closed_.push_back(this);
  // The descriptor may stay until a script ends, and the peer must not wait for that.
  if (reactor_->in_busy_turn_) reactor_->backend_->HangUp(*this);
}

void Connection::CloseWhenDrained() {
  draining_ = true;
  if (filter_ && !filter_->established()) return Close();
  if (output_.empty() && !has_unsent()) reactor_->backend_->CloseAfterSending(*this);
}

void Connection::TrimBuffers(size_t keep) {
  own_input_.Trim(keep);
  output_.Trim(keep);
  if (filter_) filter_->outgoing().Trim(keep);
}

void Connection::Receive(std::string_view borrowed, std::string_view notes) {
  if (closing()) return;
  if (filter_) [[unlikely]]
    return ReceiveFiltered(borrowed);
  if (input_.empty()) {
    if (!borrowed_) reactor_->borrowers_.push_back(this);
    borrowed_ = true;
    input_ = borrowed;
    notes_ = notes;
  } else if (borrowed_ && input_.data() + input_.size() == borrowed.data()) {
    // A large request fills several of the back end's buffers, which mostly lie in a row.
    input_ = {input_.data(), input_.size() + borrowed.size()};
    notes_ = {};
  } else {
    OwnInput();
    own_input_.Append(borrowed);
    input_ = own_input_.view();
  }
  MarkReady();
}

void Connection::SetFilter(std::unique_ptr<StreamFilter> filter) {
  filter_ = std::move(filter);
  if (has_unsent()) QueueSend();
}

void Connection::ReceiveFiltered(std::string_view arrived) {
  const Status decoded = filter_->Decode(arrived, own_input_);
  input_ = own_input_.view();
  if (!decoded.ok()) return FailFilter(decoded);
  input_ended_ |= filter_->ended();
  if (has_unsent()) QueueSend();
  MarkReady();
}

bool Connection::EncodeFlushed() {
  // In pieces, so that output limits see what a slow reader has left waiting.
  constexpr size_t kPieceBytes = 256 << 10;
  if (filter_->outgoing().size() >= kPieceBytes) return true;
  const Result<size_t> taken = filter_->Encode(flushed().substr(0, kPieceBytes));
  if (!taken.ok()) {
    FailFilter(taken.status());
    return false;
  }
  sent_ += *taken;
  output_.Consume(*taken);
  output_.ReleaseConsumed();
  return !filter_->outgoing().empty();
}

void Connection::FailFilter(const Status& cause) {
  log::Verbose("Closing the connection with {}: {}", SocketAddress::OfPeer(fd()).ToString(),
               cause.message());
  Close();
}

// One attempt is enough, because these bytes only tell the peer why the connection ends.
void Connection::SendClosingNotice() {
  filter_->Finish();
  const std::string_view bytes = filter_->outgoing().view();
  if (!bytes.empty()) send(fd(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

void Connection::OwnInput() {
  if (!borrowed_) return;
  borrowed_ = false;
  notes_ = {};
  own_input_.Append(input_);
  input_ = own_input_.view();
}

void Connection::MarkReady() {
  if (ready_) return;
  ready_ = true;
  reactor_->ready_.push_back(this);
}

}  // namespace redoubt
