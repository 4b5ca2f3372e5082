#include "proto/rpc/tls_relay.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <cstddef>

#include "common/random.h"

namespace redoubt {
namespace {

// A name is this, 16 random hex digits, and the host. gRPC escapes a name as in a URI, so the host
// has stand-ins for the two characters of an IPv6 address that would be escaped.
constexpr std::string_view kRelayNamePrefix = "redoubt-relay-";
constexpr size_t kRelayNameDigits = 16;
constexpr std::pair<char, char> kRelayNameStandIns[] = {{':', '_'}, {'%', '~'}};

}  // namespace

Result<std::pair<Fd, Fd>> TlsRelay::MakeSocketPair(const std::string& host) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0)
    return ErrnoError("socketpair");
  std::pair<Fd, Fd> pair(ends[0], ends[1]);
  uint64_t unique = 0;
  SecureRandomBytes(&unique, sizeof unique);
  std::string name = fmt::format("{}{:016x}{}", kRelayNamePrefix, unique, host);
  for (const auto& [real, stand_in] : kRelayNameStandIns)
    std::ranges::replace(name, real, stand_in);
  // After a leading zero byte, a name is in no file system.
  sockaddr_un address{.sun_family = AF_UNIX};
  const size_t length = 1 + name.copy(address.sun_path + 1, sizeof address.sun_path - 1);
  if (bind(ends[0], reinterpret_cast<const sockaddr*>(&address),
           static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + length)) != 0) {
    return ErrnoError("cannot name a socket");
  }
  return pair;
}

std::optional<std::string> TlsRelay::HostOf(std::string_view peer) {
  const size_t start = peer.find(kRelayNamePrefix);
  if (start == std::string_view::npos) return std::nullopt;
  std::string host(peer.substr(start + kRelayNamePrefix.size() + kRelayNameDigits));
  for (const auto& [real, stand_in] : kRelayNameStandIns)
    std::ranges::replace(host, stand_in, real);
  return host;
}

TlsRelay::TlsRelay(Reactor& reactor, std::unique_ptr<Wire> peer, Fd our_end, Reactor::Task on_end)
    : peer_(std::move(peer)),
      library_(reactor, std::move(our_end), nullptr),
      on_end_(std::move(on_end)) {
  // While the peer takes nothing we do not read from gRPC, and would miss that it has given up.
  constexpr unsigned kStuckMillis = 10000;
  setsockopt(peer_->fd(), IPPROTO_TCP, TCP_USER_TIMEOUT, &kStuckMillis, sizeof kStuckMillis);
  Await(*peer_, library_);
  Await(library_, *peer_);
}

void TlsRelay::Await(Wire& from, Wire& to) {
  from.WhenReadable([this, &from, &to] {
    const bool open = from.Read(piece_).ok();
    to.Write(piece_.view());
    piece_.Clear();
    if (!open) return std::exchange(on_end_, nullptr)();
    to.WhenSent([this, &from, &to] { Await(from, to); });
  });
}

}  // namespace redoubt
