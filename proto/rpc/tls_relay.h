#pragma once

#include <memory>
#include <optional>
#include <string>

#include "proto/rpc/wire.h"

namespace redoubt {

// gRPC cannot take over a TLS session that we began. It gets one end of a socket pair instead, and
// this carries the bytes between the other end and the peer, as fast as the slower side takes them.
//
// Thread: the reactor's.
class TlsRelay {
 public:
  // Our end, and then gRPC's. Ours is given a name that holds `host`, for gRPC to pass on.
  static Result<std::pair<Fd, Fd>> MakeSocketPair(const std::string& host);
  // From gRPC's word for a call's peer. Nothing if the call did not come through a relay.
  static std::optional<std::string> HostOf(std::string_view peer);

  // `on_end` should destroy the relay. It is never called from here.
  TlsRelay(Reactor& reactor, std::unique_ptr<Wire> peer, Fd our_end, Reactor::Task on_end);

 private:
  void Await(Wire& from, Wire& to);

  std::unique_ptr<Wire> peer_;
  Wire library_;
  ByteBuffer piece_;
  Reactor::Task on_end_;
};

}  // namespace redoubt
