// Carries envelopes between nodes and sentinels, over one long-lived gRPC stream per peer.
//
// Invariant: nothing here blocks, and no peer delays another. What cannot be sent soon is dropped.
// Thread: the reactor's, callbacks included; none is called from inside Open or Send. A node gives
// its control thread a Reactor of its own. Destroy the transport before the reactor.
//
// A node answers on the stream that its peer opened, if there is one, so it need not know the
// sentinels' password. A sentinel always opens its own, so that wrong credentials show early.
//
// A node's `masteruser` may have no right but to replicate, and must gain no say over the group by
// it. Such a caller is a listener: nothing that it sends is delivered. It only gets a copy of what
// we send to the member that it claims to be, and makes us call that member at the address in the
// record, to listen in turn. Two such nodes thus believe only what comes over a stream that they
// opened themselves, to an address that the sentinels gave them.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/net/reactor.h"
#include "common/tls/context.h"
#include "proto/model/protocol.h"
#include "proto/rpc/access.h"

namespace redoubt {

class Rpc;

struct SendFailure {
  v1::Address to;
  std::string group;     // Empty if it went to a sentinel.
  bool refused = false;  // The peer is there, and did not admit us.
  std::string reason;
  bool port_closed = false;  // The connection was refused, as it is when no process listens.
};

struct TransportOptions {
  std::vector<std::string> bind;  // The words of the `bind` directive.
  int port = 0;                   // The control port.
  SharedTls tls;                  // See Rpc::UseTls.

  // Optional. Asked at accept about a caller on another host. See CheckProtectedMode.
  std::function<Status(const Caller&)> welcome;
  // Whether `admit` could pass any envelope of this caller. Without it, `admit` is asked about an
  // empty one.
  std::function<Status(const Caller&)> screen;
  // Asked about a stream's first envelope, and again if the sender's kind or group changes. See
  // CheckAccess.
  std::function<Status(const Caller&, const v1::Envelope&)> admit;
  // Optional, and only together. Whether a node that `admit` refuses may be a listener; and an
  // envelope without a body from us to the member with that id, if the record has one.
  std::function<bool(const Caller&)> may_listen;
  std::function<std::optional<v1::Envelope>(uint64_t id)> address_member;
  // What to present to the receiver. Asked for every envelope.
  std::function<Login(const Send&)> login;
  // `from.host` is never empty.
  std::function<void(const v1::Envelope&)> on_envelope;
  // Optional. For each peer, at most once a second; but whenever its port is found closed.
  std::function<void(const SendFailure&)> on_failure;
};

class Transport {
 public:
  // Fails if the port is taken.
  static Result<std::unique_ptr<Transport>> Open(Reactor& reactor, TransportOptions options);
  ~Transport();

  void Send(const redoubt::Send& send);

  // After a change to the users: asks `admit` about every open stream again, with
  // `Caller::admitted`, and ends those that it refuses. Not from inside a callback.
  void ReviewCallers();

  // For serving more methods on the same port.
  Rpc& rpc();

 private:
  class Streams;
  Transport() = default;

  std::unique_ptr<Streams> streams_;
};

}  // namespace redoubt
