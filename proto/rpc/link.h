#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <string>

#include "common/net/redialer.h"
#include "proto/rpc/rpc.h"

namespace redoubt {

inline constexpr std::string_view kExchangeMethod = "/redoubt.v1.Control/Exchange";

// The stream that we open to one peer. It connects whenever there is something to send, though less
// often the longer the peer has been away. When a stream that had lasted ends, it dials at once, to
// learn whether the peer's port has closed.
//
// Invariant: a message waits for at most one attempt to connect. Thread: the reactor's.
class Link {
 public:
  using OnMessage = std::function<void(const std::string& bytes, const std::string& peer_ip)>;
  enum class Failure { kUnreachable, kPortClosed, kLoginRefused };
  using OnFailure = std::function<void(Failure, const std::string& reason)>;

  Link(Reactor& reactor, Rpc& rpc, const std::string& host, int port, OnMessage on_message,
       OnFailure on_failure);

  void Send(std::string bytes, const Login& login);
  // Ends the back-off, as the peer was heard from.
  void Hurry() { dialer_.Hurry(); }
  MonoTime last_used() const { return last_used_; }

 private:
  void Connect();
  void Open(const SocketAddress& server);
  void Fail(Failure failure, const std::string& reason);

  Rpc& rpc_;
  OnMessage on_message_;
  OnFailure on_failure_;
  Redialer dialer_;
  Timer pause_;
  Login login_;
  std::deque<std::string> waiting_;
  std::unique_ptr<RpcCall> call_;
  MonoTime last_used_;
  MonoTime next_report_;
  int checks_left_ = 0;  // Dials that are made even with nothing to send.
};

}  // namespace redoubt
