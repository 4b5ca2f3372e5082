#include "sentinel/proxy/plain_channel.h"

#include <utility>

#include "common/resp/session_protocol.h"
#include "common/resp/writer.h"

namespace redoubt::proxy {
namespace {

constexpr size_t kMaxGreetingReplyBytes = 16 << 10;
constexpr size_t kMaxUnsentBytes = 256 << 10;

bool IsError(const RespValue& reply) { return reply.type == RespValue::Type::kError; }

}  // namespace

void PlainChannel::Greet(bool node_is_local, ByteBuffer& to_node) {
  node_is_local_ = node_is_local;
  stage_ = Stage::kNamingPeer;
  SessionClient::WritePeer(to_node, peer_.address);
}

Outcome PlainChannel::FromNode(std::string_view& input, ByteBuffer& to_client,
                               ByteBuffer& to_node) {
  while (!ready()) {
    const auto reply = ParseReply(input);
    if (!reply.ok() || (!reply->has_value() && input.size() > kMaxGreetingReplyBytes))
      return Outcome::GiveUp(Cause::kMalformedReply, "the node's first reply is not RESP");
    if (!reply->has_value()) return {};
    Outcome outcome = stage_ == Stage::kNamingPeer ? OnPeerNamed(**reply, to_client, to_node)
                                                   : OnProtectionKnown(**reply, to_client);
    if (outcome.kind != Outcome::kGoOn) return outcome;
  }
  to_client.Append(std::exchange(input, {}));
  return {};
}

// A node that has taken the client's address applies its own protected mode to that. An older one
// sees only the proxy's address, which may be loopback, so then the proxy applies it in its stead.
Outcome PlainChannel::OnPeerNamed(const RespValue& reply, ByteBuffer& to_client,
                                  ByteBuffer& to_node) {
  const bool unknown = reply.text.starts_with(kUnknownCommand);
  if (IsError(reply) && !unknown) {
    if (IsPassingRefusal(reply.text)) return {.kind = Outcome::kRetry, .detail = reply.text};
    return Refuse(Cause::kRefused, reply.text, to_client);
  }
  const bool must_ask = !peer_.local && (protected_mode_ || (unknown && node_is_local_));
  if (must_ask) RespWriter(to_node).BulkArray({"CONFIG", "GET", "protected-mode"});
  stage_ = must_ask ? Stage::kAskingForProtection : Stage::kReady;
  return {};
}

Outcome PlainChannel::OnProtectionKnown(const RespValue& reply, ByteBuffer& to_client) {
  const bool needs_password = IsError(reply) && HasCode(reply.text, "NOAUTH");
  const bool unprotected = reply.elements.size() == 2 && reply.elements[1].text == "no";
  if (!needs_password && (protected_mode_ || !unprotected))
    return Refuse(Cause::kRefused, kProtectedMode, to_client);
  stage_ = Stage::kReady;
  return {};
}

Outcome PlainChannel::FromClient(std::string_view& input, ByteBuffer& /*to_client*/,
                                 ByteBuffer& to_node) {
  if (has_room(to_node)) to_node.Append(std::exchange(input, {}));
  return {};
}

bool PlainChannel::has_room(const ByteBuffer& to_node) const {
  return to_node.size() < kMaxUnsentBytes;
}

Outcome PlainChannel::OnNodeLost() {
  if (!ready()) return {Outcome::kRetry};
  return Outcome::GiveUp(Cause::kNoSession, "its connection to the node ended without a session");
}

}  // namespace redoubt::proxy
