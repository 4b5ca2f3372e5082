// Accepts the connections of a control port, and keeps each from gRPC until it has logged in.
//
// gRPC puts no bound on its connections, and Debian's can be made to abort, or to hold any amount
// of memory, by a call's headers alone. So TLS ends here, and the headers of a connection's first
// call are read here. Only if their login is good does gRPC get the socket, with all that was read
// from it. Until then a connection is a guest, of which there are few, and none for long.
//
// It has a thread of its own, so that neither handshakes nor a flood delay the server's reactor.
// Thread: that reactor calls the methods, and runs `welcome` and `screen`.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/net/reactor.h"
#include "common/tls/context.h"
#include "proto/rpc/rpc.h"

namespace redoubt {

class ControlPort {
 public:
  static constexpr size_t kMaxGuests = 64;
  static constexpr Seconds kGuestLifetime{5};

  struct Hooks {
    // Asked at accept, about a caller on another host. It has no login yet.
    std::function<Status(const Caller&)> welcome;
    std::function<RpcStatus(const Caller&, const std::string& method)> screen;
    // On the port's thread. The socket speaks plain text, and `read` has been taken from it.
    std::function<void(Fd socket, std::string_view read)> hand_over;
  };

  static Result<std::unique_ptr<ControlPort>> Open(Reactor& reactor,
                                                   const std::vector<std::string>& bind, int port,
                                                   SharedTls tls, Hooks hooks);
  ~ControlPort();

  // For new connections.
  void SetTls(SharedTls tls);

 private:
  class Doorman;
  ControlPort() = default;

  std::shared_ptr<Doorman> doorman_;
};

}  // namespace redoubt
