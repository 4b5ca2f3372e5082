#pragma once

#include <sys/socket.h>

#include <string>
#include <vector>

#include "common/result.h"

namespace redoubt {

// An IPv4, IPv6 or Unix socket address.
class SocketAddress {
 public:
  // Both give an empty address if the socket has none.
  static SocketAddress OfPeer(int socket);
  static SocketAddress OfLocalEnd(int socket);
  static Result<SocketAddress> OfPath(const std::string& path);
  // May block for as long as the name service likes, unless `numeric_only`.
  static Result<std::vector<SocketAddress>> Resolve(const std::string& host, int port,
                                                    bool numeric_only = false);

  int family() const { return storage_.ss_family; }
  // The IP address, or the path.
  std::string host() const;
  int port() const;
  // "10.0.0.1:6379", "[::1]:6379" or "/path:0".
  std::string ToString() const;
  // Loopback or a Unix socket.
  bool IsLocal() const;

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage_); }
  socklen_t size() const { return size_; }

 private:
  template <typename T>
  const T& As() const {
    return *reinterpret_cast<const T*>(&storage_);
  }

  sockaddr_storage storage_{};
  socklen_t size_ = sizeof storage_;
};

// Probes a silent TCP peer after `seconds`; 0 does nothing.
void SetKeepAlive(int socket, int seconds);
void SetNoDelay(int socket);

}  // namespace redoubt
