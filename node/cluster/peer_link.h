// A connection on which this node is a client of another shard's node, with the password and the
// TLS settings of replication. It has no callbacks: its owner polls it once a turn.
//
// Thread: the reactor's.
#pragma once

#include <deque>
#include <memory>
#include <optional>

#include "common/net/dialer.h"
#include "common/resp/writer.h"
#include "replication/agent/assignment.h"
#include "replication/psync/settings.h"

namespace redoubt {

class PeerLink {
 public:
  PeerLink(Reactor& reactor, const HostPort& address, const ReplicationSettings& settings);
  PeerLink(const PeerLink&) = delete;
  PeerLink& operator=(const PeerLink&) = delete;
  ~PeerLink();

  // These send complete requests, which are buffered until the link is up.
  void Send(std::string_view encoded);
  void Send(std::initializer_list<std::string_view> request);
  size_t unsent_bytes() const;

  // The oldest reply that was not yet taken. Each is a number or an error.
  std::optional<Result<int64_t>> TakeReply();
  // Why the link has ended, if it has.
  const Status& status() const { return status_; }

 private:
  class Socket;
  enum class Login { kDone, kAwaited, kGuessed };

  ByteBuffer& output();
  void OnConnected(Result<Fd> socket);
  void ReadReplies();
  void End(Status cause);

  Reactor& reactor_;
  const ReplicationSettings& settings_;
  Dialer dialer_;
  Socket* socket_ = nullptr;  // The reactor owns it.
  ByteBuffer early_output_;
  Login login_ = Login::kDone;
  std::deque<Result<int64_t>> replies_;
  Status status_;
};

}  // namespace redoubt
