#pragma once

#include "common/clock.h"
#include "common/resp/session_protocol.h"
#include "sentinel/proxy/channel.h"
#include "sentinel/proxy/request_log.h"

namespace redoubt::proxy {

// A channel through a session (docs/sessions.md), which can move to another node.
//
// Invariants: a request is kept until the node has settled it. The client gets a frame's replies
// only once the whole frame is here, unless the frame is larger than kMaxWholeFrameBytes.
class SessionChannel final : public Channel {
 public:
  static constexpr size_t kMaxWholeFrameBytes = 8 << 20;
  // No more requests are sent while so many bytes of them are unanswered. That keeps short the
  // queue in front of a confirmation, for which a write may be waiting.
  static constexpr size_t kWindowBytes = 1 << 20;
  static constexpr size_t kWindowBytesBeforeLogin = 16 << 10;

  struct Settings {
    int64_t max_bulk_bytes;
    bool protected_mode;
  };

  // `peer` and `clock` must outlive it.
  SessionChannel(std::string_view token, const Peer& peer, Settings settings, const Clock& clock)
      : peer_(peer), clock_(clock), settings_(settings), session_(token) {}

  void Greet(bool node_is_local, ByteBuffer& to_node) override;
  Outcome FromNode(std::string_view& input, ByteBuffer& to_client, ByteBuffer& to_node) override;
  Outcome FromClient(std::string_view& input, ByteBuffer& to_client, ByteBuffer& to_node) override;
  Outcome OnNodeLost() override;
  void Leave(ByteBuffer& to_node) override { to_node.Append(SessionClient::kEnd); }

  bool ready() const override { return session_.attached(); }
  bool has_room(const ByteBuffer& /*to_node*/) const override { return room() > 0; }
  bool awaits_reply() const override {
    return (unanswered() > 0 && !blocked_) || reply_bytes_due_ > 0;
  }
  bool logged_in() const override { return logged_in_; }
  bool subscribed() const override { return session_.state().subscribed(); }
  bool has_session() const override { return true; }
  size_t kept_bytes() const override { return requests_.size() + session_.state().bytes(); }
  void Trim(size_t keep) override { requests_.Trim(keep); }

 private:
  uint64_t unanswered() const { return requests_.end() - session_.position().answered; }
  size_t room() const;
  int64_t NowMillis() const { return ToMillis(clock_.Now().time_since_epoch()); }
  Outcome OnFrame(const SessionInput& frame, ByteBuffer& to_client);
  Outcome OnRefusal(std::string_view error, ByteBuffer& to_client) const;

  const Peer& peer_;
  const Clock& clock_;
  const Settings settings_;
  SessionClient session_;
  RequestLog requests_;
  // The requests from this offset on have not been sent on the present connection.
  uint64_t unsent_ = 0;
  // How many bytes of the last frame's replies have not been passed on yet.
  uint64_t reply_bytes_due_ = 0;
  bool ever_attached_ = false;
  bool logged_in_ = false;
  bool blocked_ = false;
  bool ending_ = false;
  bool confirmation_due_ = false;
  // The next request is malformed, or too large before login. What becomes of it is decided when
  // the requests before it have been answered, as one of them may be AUTH.
  bool next_is_doubtful_ = false;
};

}  // namespace redoubt::proxy
