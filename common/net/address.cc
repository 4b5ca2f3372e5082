#include "common/net/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <sys/un.h>

#include <algorithm>
#include <cstring>

namespace redoubt {
namespace {

// These only tune a connection, so failure (on a Unix socket, say) is of no interest.
void SetOption(int socket, int level, int option, int value) {
  setsockopt(socket, level, option, &value, sizeof value);
}

}  // namespace

SocketAddress SocketAddress::OfPeer(int socket) {
  SocketAddress address;
  getpeername(socket, reinterpret_cast<sockaddr*>(&address.storage_), &address.size_);
  // A Unix peer has no name, and goes by the path that it connected to.
  return address.family() == AF_UNIX ? OfLocalEnd(socket) : address;
}

SocketAddress SocketAddress::OfLocalEnd(int socket) {
  SocketAddress address;
  getsockname(socket, reinterpret_cast<sockaddr*>(&address.storage_), &address.size_);
  return address;
}

Result<SocketAddress> SocketAddress::OfPath(const std::string& path) {
  sockaddr_un local{.sun_family = AF_UNIX};
  if (path.size() >= sizeof local.sun_path) {
    return Error("the socket path {} is longer than {} bytes", path, sizeof local.sun_path - 1);
  }
  path.copy(local.sun_path, path.size());
  SocketAddress address;
  std::memcpy(&address.storage_, &local, address.size_ = sizeof local);
  return address;
}

Result<std::vector<SocketAddress>> SocketAddress::Resolve(const std::string& host, int port,
                                                          bool numeric_only) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV | (numeric_only ? AI_NUMERICHOST : 0),
                       .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found);
      error != 0) {
    return Error("cannot resolve {}: {}", host, gai_strerror(error));
  }
  std::vector<SocketAddress> addresses;
  for (const addrinfo* entry = found; entry != nullptr; entry = entry->ai_next) {
    SocketAddress& address = addresses.emplace_back();
    std::memcpy(&address.storage_, entry->ai_addr, address.size_ = entry->ai_addrlen);
  }
  freeaddrinfo(found);
  return addresses;
}

std::string SocketAddress::host() const {
  if (family() == AF_UNIX) return As<sockaddr_un>().sun_path;
  char text[NI_MAXHOST];
  return getnameinfo(get(), size_, text, sizeof text, nullptr, 0, NI_NUMERICHOST) == 0 ? text : "?";
}

int SocketAddress::port() const {
  if (family() == AF_INET) return ntohs(As<sockaddr_in>().sin_port);
  return family() == AF_INET6 ? ntohs(As<sockaddr_in6>().sin6_port) : 0;
}

std::string SocketAddress::ToString() const {
  return family() == AF_INET6 ? fmt::format("[{}]:{}", host(), port())
                              : fmt::format("{}:{}", host(), port());
}

bool SocketAddress::IsLocal() const {
  if (family() == AF_INET) return ntohl(As<sockaddr_in>().sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
  if (family() == AF_INET6) return IN6_IS_ADDR_LOOPBACK(&As<sockaddr_in6>().sin6_addr);
  return family() == AF_UNIX;
}

void SetKeepAlive(int socket, int seconds) {
  constexpr int kProbes = 3;
  if (seconds <= 0) return;
  SetOption(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
  SetOption(socket, IPPROTO_TCP, TCP_KEEPIDLE, seconds);
  SetOption(socket, IPPROTO_TCP, TCP_KEEPINTVL, std::max(1, seconds / kProbes));
  SetOption(socket, IPPROTO_TCP, TCP_KEEPCNT, kProbes);
}

void SetNoDelay(int socket) { SetOption(socket, IPPROTO_TCP, TCP_NODELAY, 1); }

}  // namespace redoubt
