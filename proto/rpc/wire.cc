#include "proto/rpc/wire.h"

#include <sys/socket.h>

#include <cerrno>

namespace redoubt {

Wire::Wire(Reactor& reactor, Fd socket, std::unique_ptr<StreamFilter> filter)
    : socket_(std::move(socket)), filter_(std::move(filter)) {
  watch_.emplace(reactor, socket_.get());
}

Result<size_t> Wire::Read(ByteBuffer& plain) {
  constexpr ErrorText kEnded{"the peer closed the connection"};
  if (filter_ != nullptr && filter_->ended()) return kEnded;
  char piece[16 << 10];
  const ssize_t got = recv(fd(), piece, sizeof piece, 0);
  if (got == 0) return kEnded;
  if (got < 0 && errno != EAGAIN && errno != EINTR) return ErrnoError("cannot read");
  const std::string_view arrived(piece, got < 0 ? 0 : static_cast<size_t>(got));
  if (filter_ == nullptr) {
    plain.Append(arrived);
  } else {
    const Status decoded = filter_->Decode(arrived, plain);
    Flush();  // After a failure, this tells the peer why.
    REDOUBT_TRY(decoded);
  }
  return arrived.size();
}

void Wire::Write(std::string_view plain) {
  if (filter_ == nullptr) {
    unsent_.Append(plain);
  } else if (!filter_->Encode(plain).ok()) {
    shutdown(fd(), SHUT_RDWR);
  }
  Flush();
}

void Wire::WhenSent(Reactor::Task task) {
  if (!blocked_) return task();
  on_sent_ = std::move(task);
}

void Wire::Flush() {
  ByteBuffer& bytes = unsent();
  if (blocked_ || bytes.empty()) return;
  const ssize_t sent = send(fd(), bytes.view().data(), bytes.size(), MSG_NOSIGNAL);
  if (sent < 0 && errno != EAGAIN && errno != EINTR) return bytes.Clear();
  if (sent > 0) bytes.Consume(static_cast<size_t>(sent));
  if (bytes.empty()) return;
  blocked_ = true;
  watch_->WhenWritable([this] {
    blocked_ = false;
    Flush();
    if (!blocked_ && on_sent_) std::exchange(on_sent_, nullptr)();
  });
}

Fd Wire::TakeSocket() {
  watch_.reset();
  return std::move(socket_);
}

}  // namespace redoubt
