#pragma once

#include "common/resp/reply_parser.h"
#include "sentinel/proxy/channel.h"

namespace redoubt::proxy {

// A channel that copies bytes, for `read-port` and for a master without sessions. The node applies
// its own limits to them. Once it is ready, it ends with its connection to the node.
class PlainChannel final : public Channel {
 public:
  // `peer` must outlive it.
  PlainChannel(const Peer& peer, bool protected_mode)
      : peer_(peer), protected_mode_(protected_mode) {}

  void Greet(bool node_is_local, ByteBuffer& to_node) override;
  Outcome FromNode(std::string_view& input, ByteBuffer& to_client, ByteBuffer& to_node) override;
  Outcome FromClient(std::string_view& input, ByteBuffer& to_client, ByteBuffer& to_node) override;
  Outcome OnNodeLost() override;

  bool ready() const override { return stage_ == Stage::kReady; }
  bool has_room(const ByteBuffer& to_node) const override;
  // It does not count replies, so it leaves it to the node to end the conversation.
  bool awaits_reply() const override { return true; }
  // It cannot tell, and the node watches its own clients until they log in.
  bool logged_in() const override { return ready(); }

 private:
  enum class Stage : uint8_t { kNamingPeer, kAskingForProtection, kReady };

  Outcome OnPeerNamed(const RespValue& reply, ByteBuffer& to_client, ByteBuffer& to_node);
  Outcome OnProtectionKnown(const RespValue& reply, ByteBuffer& to_client);

  const Peer& peer_;
  const bool protected_mode_;
  bool node_is_local_ = false;
  Stage stage_ = Stage::kNamingPeer;
};

}  // namespace redoubt::proxy
