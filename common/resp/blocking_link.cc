#include "common/resp/blocking_link.h"

#include <sys/socket.h>

#include <cerrno>

#include "common/net/address.h"

namespace redoubt {
namespace {

Status SocketFailure(std::string_view what) {
  return errno == EAGAIN || errno == EINPROGRESS ? Error("{}: timed out", what) : ErrnoError(what);
}

}  // namespace

Result<BlockingLink> BlockingLink::Connect(const std::string& host, int port, Millis timeout,
                                           std::unique_ptr<StreamFilter> filter) {
  REDOUBT_TRY_ASSIGN(const auto addresses, SocketAddress::Resolve(host, port));
  const timeval limit{.tv_sec = timeout.count() / 1000, .tv_usec = timeout.count() % 1000 * 1000};
  Status failure = Error("{} has no address", host);
  for (const SocketAddress& address : addresses) {
    Fd peer(socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
    // The limit on sending also bounds connect.
    for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO})
      setsockopt(peer.get(), SOL_SOCKET, option, &limit, sizeof limit);
    if (connect(peer.get(), address.get(), address.size()) == 0) {
      SetNoDelay(peer.get());
      return BlockingLink(std::move(peer), std::move(filter));
    }
    failure = SocketFailure("cannot connect");
  }
  return failure;
}

Status BlockingLink::Send(std::string_view bytes) {
  if (filter_ == nullptr) return SendRaw(bytes);
  while (!bytes.empty()) {
    REDOUBT_TRY_ASSIGN(const size_t taken, filter_->Encode(bytes));
    bytes.remove_prefix(taken);
    REDOUBT_TRY(SendOutgoing());
    if (!filter_->established()) REDOUBT_TRY(ReceiveMore());
  }
  return Ok();
}

Status BlockingLink::SendRaw(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR) return SocketFailure("cannot send");
    if (sent > 0) bytes.remove_prefix(sent);
  }
  return Ok();
}

Status BlockingLink::SendOutgoing() {
  REDOUBT_TRY(SendRaw(filter_->outgoing().view()));
  filter_->outgoing().Clear();
  return Ok();
}

Status BlockingLink::ReceiveMore() {
  constexpr size_t kPieceBytes = 64 << 10;
  ByteBuffer& arrived = filter_ != nullptr ? undecoded_ : input_;
  char* const space = arrived.Reserve(kPieceBytes);
  const ssize_t got = recv(socket_.get(), space, kPieceBytes, 0);
  if (got < 0) return errno == EINTR ? Ok() : SocketFailure("no answer");
  if (got == 0) return Error("it closed the connection");
  arrived.Commit(space + got);
  if (filter_ == nullptr) return Ok();
  REDOUBT_TRY(filter_->Decode(undecoded_.view(), input_));
  undecoded_.Clear();
  return SendOutgoing();
}

Result<RespValue> BlockingLink::Receive(size_t max_bytes) {
  while (true) {
    std::string_view rest = input_.view();
    REDOUBT_TRY_ASSIGN(std::optional<RespValue> reply, ParseReply(rest));
    if (reply) {
      input_.Consume(input_.size() - rest.size());
      return *std::move(reply);
    }
    if (input_.size() >= max_bytes) return Error("its reply is longer than {} bytes", max_bytes);
    REDOUBT_TRY(ReceiveMore());
  }
}

Result<std::string> BlockingLink::ReceiveLine() {
  constexpr size_t kMaxLineBytes = 4 << 10;
  size_t length = 0;
  while ((length = input_.view().substr(0, kMaxLineBytes).find('\n')) == std::string_view::npos) {
    if (input_.size() >= kMaxLineBytes) return Error("it sends a line that does not end");
    REDOUBT_TRY(ReceiveMore());
  }
  std::string line(input_.view().substr(0, length));
  input_.Consume(length + 1);
  if (line.ends_with('\r')) line.pop_back();
  return line;
}

}  // namespace redoubt
