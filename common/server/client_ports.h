#pragma once

#include <functional>
#include <memory>

#include "common/net/listener.h"
#include "common/server/server_options.h"

namespace redoubt {

// The ports on which the sentinel or the proxy accepts RESP clients.
//
// Thread: the reactor's.
class ClientPorts {
 public:
  // An error turns the client away, and is the reply that it gets.
  using Welcome = std::function<Status(int socket)>;
  // `filter` is null for a client without TLS.
  using Admit = std::function<void(Fd socket, std::unique_ptr<StreamFilter> filter)>;

  ClientPorts(Reactor& reactor, const ServerOptions& options, Welcome welcome)
      : reactor_(reactor), options_(options), welcome_(std::move(welcome)) {}

  // Opens `port`, `tls-port` and `unixsocket`, as far as they are set.
  Status Open(const Admit& admit);
  // Opens one more port on the addresses of `bind`. Port 0 is none.
  Status OpenTcp(int port, bool encrypted, const Admit& admit);

 private:
  void Accept(Fd socket, bool encrypted, const Admit& admit);

  Reactor& reactor_;
  const ServerOptions& options_;
  Welcome welcome_;
  Listener::List listeners_;
};

}  // namespace redoubt
