#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/net/address.h"
#include "common/net/reactor.h"

namespace redoubt {

// Accepts connections until it is destroyed, even while the reactor is busy.
//
// Invariant: no accepted connection keeps one of the last descriptors that the process may open.
// Those are for its files, and for the connections that it makes. Thread: the reactor's.
class Listener {
 public:
  // The socket is non-blocking, with TCP_NODELAY.
  using OnAccept = std::function<void(Fd socket)>;
  using List = std::vector<std::unique_ptr<Listener>>;

  // `bind` holds the words of Redis's directive: addresses or names, "*" and "::*" for all, each
  // with "-" in front if it may be missing on this host.
  static Result<List> OpenTcp(Reactor& reactor, const std::vector<std::string>& bind, int port,
                              int backlog, const OnAccept& on_accept);
  // Replaces a file left at `path`, and removes its own. `mode` 0 leaves the permissions alone.
  static Result<std::unique_ptr<Listener>> OpenUnix(Reactor& reactor, const std::string& path,
                                                    int mode, int backlog,
                                                    const OnAccept& on_accept);

  Listener(Reactor& reactor, Fd socket, OnAccept on_accept);
  ~Listener();

  // For `on_accept`, after it has closed a connection to make room. The listener accepts no other
  // before the reactor has freed that descriptor, and served the connections that it has.
  static void AwaitNextTurn();

 private:
  void Await();
  void AcceptSome();
  void Warn(std::string_view cause);

  Fd socket_;
  OnAccept on_accept_;
  FdWatch watch_;
  Timer retry_;
  std::string unix_path_;
  MonoTime next_warning_at_;
};

}  // namespace redoubt
