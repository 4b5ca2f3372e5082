#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>

#include "common/net/dialer.h"
#include "sentinel/proxy/channel.h"
#include "sentinel/proxy/dial_queue.h"
#include "sentinel/proxy/routes.h"

namespace redoubt::proxy {

struct Tallies {
  uint64_t accepted = 0;
  uint64_t rejected = 0;
  uint64_t resumed = 0;
  std::array<uint64_t, kCauseNames.size()> closed{};
};

// What all the relays of one port share.
struct RelayContext {
  Reactor& reactor;
  const ProxyOptions& options;
  const Routes& routes;
  NodeAddresses& addresses;
  DialQueue& queue;
  Tallies& tallies;
  bool for_reads;
  // The relay with that id has no more work, and is to be destroyed in a later turn.
  std::function<void(uint64_t id)> on_gone;
};

// One client, and its connection to a node, of which it may have many in turn. It moves bytes
// between the two sockets and a Channel, and bounds what waits in between.
//
// It connects when the client first speaks. As on a node, the requests that have arrived still run
// after their client has gone, but not if they had to be held. Thread: the reactor's.
class Relay final : private DialQueue::Caller {
 public:
  enum class Stage : uint8_t {
    kSilent,      // The client has sent nothing yet.
    kConnecting,  // It waits for its turn, dials, or awaits the answer to its greeting.
    kHeld,        // The node has answered, but the queue has not released its requests.
    kRelaying,
    kFinished,  // The client may still be taking its last replies.
  };

  Relay(RelayContext& context, uint64_t id, Fd socket, std::unique_ptr<StreamFilter> filter);
  ~Relay();

  // Leaves a node that the routes no longer lead to.
  void FollowRoutes();
  // Ends a wait that has lasted for `hold_timeout`.
  void CheckDeadline(MonoTime now, Duration hold_timeout);
  // Gives back the buffers that it has not needed since the last call. Call it between turns.
  void Trim();
  // Takes no more requests, and finishes when those that were sent have been answered.
  void Stop();

  Stage stage() const { return stage_; }
  bool has_session() const { return channel_->has_session(); }
  bool for_reads() const { return context_.for_reads; }
  // Null once the client has gone.
  Connection* client() const;
  bool logged_in() const { return channel_->logged_in(); }

 private:
  class Socket;

  void Dial(const HostPort& node, const std::string& ip) override;
  void Release() override;
  void OnDialed(Result<Fd> socket, const std::string& ip);

  void OnInput(const Socket& socket);
  void OnInputEnded(const Socket& socket);
  void OnClosed(const Socket& socket);
  void OnNodeInput();
  void OnNodeLost();

  // Does whatever can be done now. It follows every event.
  void Advance();
  bool AbandonIfClientLeft();
  void SendRequests();
  void EndRequests();
  void ApplyBackPressure();

  void OpenChannel(bool with_session);
  void Handle(const Outcome& outcome);
  void Reconnect();
  void Report(const Outcome& outcome) const;
  void Finish();

  std::string_view input() const;
  ByteBuffer& output();

  RelayContext& context_;
  const uint64_t id_;
  Peer peer_;
  std::unique_ptr<Channel> channel_;
  Socket* client_ = nullptr;
  Socket* node_ = nullptr;
  std::unique_ptr<Dialer> dialer_;
  HostPort node_address_;  // Its host is empty while there is no connection and no attempt.
  std::string last_obstacle_;
  // These stand in for the client's buffers once it has gone.
  ByteBuffer leftover_input_;
  ByteBuffer discarded_output_;
  std::optional<MonoTime> waiting_since_;
  uint64_t setbacks_at_first_ = 0;
  Stage stage_ = Stage::kSilent;
  bool was_served_ = false;
  bool input_ended_ = false;
  bool node_knows_end_ = false;
  bool stopping_ = false;
  bool active_ = false;
};

}  // namespace redoubt::proxy
