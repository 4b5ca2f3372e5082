// How one client's bytes travel to a node and back. A channel does no I/O, and outlives any one
// connection to a node.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/byte_buffer.h"

namespace redoubt::proxy {

// Why the proxy closed a client. docs/proxy.md explains each.
enum class Cause : uint8_t {
  kLostWrite,
  kSessionEnded,
  kRestoreFailed,
  kNoSession,
  kHoldTimeout,
  kPartialReply,
  kMalformedReply,
  kMalformedRequest,
  kBufferLimit,
  kRefused,
  kClientLeft,
};
inline constexpr std::array<std::string_view, 11> kCauseNames = {
    "lost-write",   "session-ended", "restore-failed",  "no-session",
    "hold-timeout", "partial-reply", "malformed-reply", "malformed-request",
    "buffer-limit", "refused",       "client-left"};

struct Outcome {
  enum Kind : uint8_t {
    kGoOn,
    // This connection to the node is of no use, but another may be.
    kRetry,
    // The node has no sessions, and none of the client's requests has been sent.
    kNoSessions,
    // The conversation is over in the ordinary way, as after QUIT.
    kDone,
    kGiveUp,
  };

  static Outcome GiveUp(Cause cause, std::string_view detail) {
    return {kGiveUp, cause, std::string(detail)};
  }

  Kind kind = kGoOn;
  Cause cause = Cause::kRefused;
  std::string detail;
};

// The client that a channel serves.
struct Peer {
  std::string address;  // As "host:port".
  bool local = false;
};

class Channel {
 public:
  virtual ~Channel() = default;

  // Writes the first bytes of a new connection to a node.
  virtual void Greet(bool node_is_local, ByteBuffer& to_node) = 0;
  // Both remove what they have used from the front of `input`. FromClient is called only while the
  // channel is ready.
  virtual Outcome FromNode(std::string_view& input, ByteBuffer& to_client, ByteBuffer& to_node) = 0;
  virtual Outcome FromClient(std::string_view& input, ByteBuffer& to_client,
                             ByteBuffer& to_node) = 0;
  // The connection has ended, or its node is no longer the right one. It never returns kGoOn.
  virtual Outcome OnNodeLost() = 0;
  // Writes the last bytes for a node, while the channel is ready.
  virtual void Leave(ByteBuffer& /*to_node*/) {}

  // Whether the node has answered the greeting.
  virtual bool ready() const = 0;
  // False while more of the client's input would only have to wait.
  virtual bool has_room(const ByteBuffer& to_node) const = 0;
  // Whether a reply may still come that a departing client would get from a node too.
  virtual bool awaits_reply() const = 0;
  virtual bool logged_in() const = 0;
  virtual bool subscribed() const { return false; }
  virtual bool has_session() const { return false; }
  // The memory that it holds for the client.
  virtual size_t kept_bytes() const { return 0; }
  virtual void Trim(size_t /*keep*/) {}
};

// Whether an error line, without its '-', starts with that code.
bool HasCode(std::string_view error, std::string_view code);
// Whether the error means that the node cannot serve yet, or is not the master.
bool IsPassingRefusal(std::string_view error);
// Gives the client an error as its last reply.
Outcome Refuse(Cause cause, std::string_view error, ByteBuffer& to_client);

inline constexpr std::string_view kUnknownCommand = "ERR unknown command";
inline constexpr std::string_view kTooManyClients = "ERR max number of clients reached";
inline constexpr std::string_view kProtectedMode =
    "DENIED The proxy or the node is in protected mode and the node needs no password, so only "
    "local connections are accepted. Set 'requirepass' on the nodes, or, if nobody untrusted can "
    "reach them, set 'protected-mode no' on both.";

}  // namespace redoubt::proxy
