#include "node/server/persistence/blocking_link.h"

#include <sys/socket.h>

#include <array>
#include <cerrno>

#include "common/net/address.h"

namespace redoubt {

Result<BlockingLink> BlockingLink::Connect(const std::string& host, int port, Millis timeout) {
  constexpr ErrorText kUnreachable{"IOERR error or timeout connecting to the client"};
  const Result<std::vector<SocketAddress>> addresses = SocketAddress::Resolve(host, port);
  if (!addresses.ok()) return kUnreachable;
  const timeval limit{.tv_sec = timeout.count() / 1000, .tv_usec = timeout.count() % 1000 * 1000};
  for (const SocketAddress& address : *addresses) {
    Fd peer(socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
    // The limit on sending also bounds connect.
    for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO})
      setsockopt(peer.get(), SOL_SOCKET, option, &limit, sizeof limit);
    if (connect(peer.get(), address.get(), address.size()) != 0) continue;
    SetNoDelay(peer.get());
    return BlockingLink(std::move(peer));
  }
  return kUnreachable;
}

Status BlockingLink::Send(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR)
      return ErrorText{"IOERR error or timeout writing to target instance"};
    if (sent > 0) bytes.remove_prefix(sent);
  }
  return Ok();
}

Result<RespValue> BlockingLink::Receive() {
  // Only one-line replies are expected.
  constexpr size_t kMaxReplyBytes = 64 << 10;
  while (input_.size() < kMaxReplyBytes) {
    std::string_view rest = input_;
    Result<std::optional<RespValue>> reply = ParseReply(rest);
    if (!reply.ok()) break;
    if (reply->has_value()) {
      input_.erase(0, input_.size() - rest.size());
      return **std::move(reply);
    }
    std::array<char, 4096> chunk{};
    const ssize_t got = recv(socket_.get(), chunk.data(), chunk.size(), 0);
    if (got == 0 || (got < 0 && errno != EINTR)) break;
    if (got > 0) input_.append(chunk.data(), got);
  }
  return ErrorText{"IOERR error or timeout reading to target instance"};
}

}  // namespace redoubt
