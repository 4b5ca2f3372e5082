// gRPC on a reactor, with messages as bytes. No other part of the project sees gRPC's types.
//
// Thread: the reactor's, callbacks included; none is called from inside a method here. A thread of
// its own waits on gRPC and posts to the reactor.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "common/net/address.h"
#include "common/net/reactor.h"
#include "proto/rpc/access.h"

namespace redoubt {

class TlsContext;

struct RpcStatus {
  // gRPC's own numbers; a peer may send others.
  enum Code {
    kOk = 0,
    kInvalidArgument = 3,
    kDeadlineExceeded = 4,
    kResourceExhausted = 8,
    kFailedPrecondition = 9,
    kUnimplemented = 12,
    kUnavailable = 14,
    kUnauthenticated = 16,
  };

  int code = kOk;
  std::string message;
};

// One end of one call. It may be destroyed at any time, even from its callbacks, and must be before
// its Rpc is. That cancels the call, except that a server's Finish still goes out.
class RpcCall {
 public:
  static constexpr size_t kMaxMessageBytes = 4 << 20;
  static constexpr size_t kMaxQueuedMessages = 1024;
  static constexpr size_t kMaxQueuedBytes = 8 << 20;

  using OnMessage = std::function<void(const std::string& bytes)>;
  // The peer will send no more. Only a client learns why.
  using OnEnd = std::function<void(const RpcStatus&)>;
  class State;

  explicit RpcCall(std::shared_ptr<State> state);
  ~RpcCall();

  // Call it once.
  void Read(OnMessage on_message, OnEnd on_end);
  // False, and nothing is sent, if the queue is full or the peer is gone.
  bool Write(std::string_view bytes);
  // Ends this side after what was written. Only a server's status is sent.
  void Finish(RpcStatus status = {});

 private:
  std::shared_ptr<State> state_;
};

class Rpc {
 public:
  static constexpr long kMaxIncomingCalls = 2048;
  // After a partition, TCP's retransmissions back off for seconds. A new connection is quicker, so
  // a silent one is given up early.
  static constexpr Millis kPatience{1500};

  using Handler = std::function<void(const Caller&, std::unique_ptr<RpcCall>)>;
  // An error is for the caller to read.
  using Check = std::function<Status(const Caller&)>;

  explicit Rpc(Reactor& reactor);
  ~Rpc();

  // Before Listen and Call: both ends of every call then have to show a certificate. Used again,
  // it renews the certificates within a few seconds.
  Status UseTls(const TlsContext& tls);
  // At most once. `bind` is as for Listener::OpenTcp. `welcome` may be null; it is asked at accept
  // about a caller on another host, which has no login yet.
  Status Listen(const std::vector<std::string>& bind, int port, Check welcome);
  // `method` is as on the wire: "/redoubt.v1.Control/Exchange". gRPC gets a connection only if its
  // first call passes `screen`. Later calls are not screened, so the handler must check each.
  void Serve(std::string_view method, Check screen, Handler handler);

  // Over a new connection, and with one attempt: gRPC's own retries wait a second and more. The
  // call fails if the server's process shows no life for `patience`.
  std::unique_ptr<RpcCall> Call(const SocketAddress& server, std::string_view method,
                                const Login& login, Duration patience = kPatience);

 private:
  class Runtime;
  std::unique_ptr<Runtime> runtime_;
};

}  // namespace redoubt
