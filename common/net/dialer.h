#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/net/address.h"
#include "common/net/reactor.h"

namespace redoubt {

// One attempt to connect, trying each address of a name in turn. The name is looked up on another
// thread. Destroying the Dialer, even from `done`, abandons the attempt.
//
// Thread: the reactor's.
class Dialer {
 public:
  // Never called from the constructor. The socket is non-blocking, with TCP_NODELAY.
  using Done = std::function<void(Result<Fd> socket)>;

  Dialer(Reactor& reactor, const std::string& host, int port, Duration timeout, Done done);
  ~Dialer();

 private:
  struct Lookup;

  void OnResolved(Result<std::vector<SocketAddress>> addresses);
  void TryNext(Status last_failure);
  void OnConnected();
  void Finish(Result<Fd> result);

  Reactor& reactor_;
  Done done_;
  Timer timeout_;
  std::shared_ptr<Lookup> lookup_;
  std::vector<SocketAddress> addresses_;
  size_t tried_ = 0;
  Fd socket_;
  std::unique_ptr<FdWatch> watch_;
};

}  // namespace redoubt
