#include "common/net/socket_backend.h"

#include <sys/socket.h>

#include <array>
#include <cerrno>

namespace redoubt {

Status SocketBackend::AddDelegated(Connection& connection, std::unique_ptr<StreamFilter> filter) {
  connection.SetFilter(std::move(filter));
  return Add(connection);
}

void SocketBackend::HangUp(Connection& connection) { shutdown(connection.fd(), SHUT_RDWR); }

Connection* SocketBackend::FromToken(uint64_t token) const {
  Connection* connection = reactor_.connections_[static_cast<uint32_t>(token)].get();
  const bool live = connection != nullptr && TokenOf(*connection) == token && !connection->closed_;
  return live ? connection : nullptr;
}

void SocketBackend::Received(Connection& connection, std::string_view bytes,
                             std::string_view notes) {
  reactor_.traffic_.bytes_in += bytes.size();
  ++reactor_.traffic_.reads;
  connection.Receive(bytes, notes);
}

void SocketBackend::InputEnded(Connection& connection) {
  connection.input_ended_ = true;
  connection.MarkReady();
}

void SocketBackend::Broken(Connection& connection) {
  const bool has_work = connection.ready_ || connection.yielded_ || connection.input_deferred_;
  if (!has_work) return connection.Close();
  connection.broken_ = connection.send_blocked_ = true;
  connection.MarkReady();
}

bool SocketBackend::Sent(Connection& connection, int64_t result, size_t tried) {
  if (result < 0 && result != -EAGAIN && result != -EINTR) {
    Broken(connection);
    return false;
  }
  if (result > 0) {
    reactor_.traffic_.bytes_out += result;
    ++reactor_.traffic_.writes;
    if (connection.filter_) [[unlikely]] {
      connection.filter_->outgoing().Consume(result);
    } else {
      connection.sent_ += result;
      connection.output_.Consume(result);
      connection.output_.ReleaseConsumed();
    }
  }
  connection.send_blocked_ = result < static_cast<int64_t>(tried);
  if (connection.has_unsent()) connection.QueueSend();
  return connection.send_blocked_;
}

bool SocketBackend::SendGathered(Connection& connection) {
  constexpr size_t kMostPieces = 128;
  std::array<std::string_view, kMostPieces> pieces;
  std::array<iovec, kMostPieces> vectors;
  const size_t count = connection.output_.Gather(connection.flushed_ - connection.sent_, pieces);
  size_t tried = 0;
  for (size_t i = 0; i < count; ++i) {
    vectors[i] = {const_cast<char*>(pieces[i].data()), pieces[i].size()};
    tried += pieces[i].size();
  }
  const msghdr message{.msg_iov = vectors.data(), .msg_iovlen = count};
  const ssize_t sent = sendmsg(connection.fd(), &message, MSG_NOSIGNAL | MSG_DONTWAIT);
  return Sent(connection, sent < 0 ? -errno : sent, tried);
}

void SocketBackend::Writable(Connection& connection) {
  connection.send_blocked_ = false;
  connection.QueueSend();
}

}  // namespace redoubt
