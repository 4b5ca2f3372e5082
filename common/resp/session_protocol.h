// The wire format of a session, as docs/sessions.md defines it, and the bookkeeping of the side
// that opens one. Nodes, the proxy and the simulator share it.
#pragma once

#include <bit>
#include <compare>
#include <cstdint>
#include <cstring>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "common/byte_buffer.h"

namespace redoubt {

static_assert(std::endian::native == std::endian::little, "headers are copied as they are");

// A frame is this header, then the changes of the connection's state, then the replies.
struct FrameHeader {
  static constexpr uint8_t kMagic = '@';
  enum Flag : uint8_t {
    // It ends the answer to SESSION ATTACH. Requests may be sent from `settled` on.
    kAttached = 1 << 0,
    // The session is in the replicated table of receipts.
    kRegistered = 1 << 1,
    // One of its requests wrote, so the frame is in a receipt.
    kWrote = 1 << 2,
    // The node wants SESSION CONFIRM now, even if there is no request to send with it.
    kConfirmNow = 1 << 3,
    // The request at `answered` has just begun to block.
    kBlocked = 1 << 4,
    // The session ends after these replies, as after QUIT.
    kLast = 1 << 5,
  };

  bool has(Flag flag) const { return (flags & flag) != 0; }
  uint64_t head_bytes() const { return sizeof(FrameHeader) + change_bytes; }
  uint64_t frame_bytes() const { return head_bytes() + reply_bytes; }

  uint8_t magic = kMagic;
  uint8_t flags = 0;
  uint16_t reserved = 0;
  uint32_t change_bytes = 0;
  uint64_t reply_bytes = 0;
  // Offsets in the bytes of all the session's requests. Those before `answered` have run. Those
  // before `settled` will never be needed again; the two differ while a MULTI is open.
  uint64_t answered = 0;
  uint64_t settled = 0;
};
static_assert(sizeof(FrameHeader) == 32);

// What is at the front of the bytes that a node has sent.
struct SessionInput {
  enum Kind : uint8_t {
    kIncomplete,
    // The header and the changes are there, but perhaps not yet the replies that follow them.
    kFrame,
    // A "+OK" to a command before SESSION ATTACH. Skip it.
    kOk,
    // An error line. Nothing more is to be read.
    kRefusal,
    kMalformed,
  };

  Kind kind = kIncomplete;
  // Of the line, or of the header and the changes.
  size_t bytes = 0;
  FrameHeader header;
  // A frame's changes, or an error without its '-' and line end.
  std::string_view text;
};

SessionInput ParseSessionInput(std::string_view input);

// A connection's state, as named values that only the node interprets.
class SessionState {
 public:
  using Values = std::map<std::string, std::string, std::less<>>;

  static constexpr std::string_view kUser = "user";
  static constexpr std::string_view kPassword = "password";
  // The name of a subscription's value is this, a letter for its kind, and the channel or pattern.
  static constexpr std::string_view kSubscription = "+";

  // Appends one change. Without a value, the name is removed.
  static void EncodeChange(std::string& out, std::string_view name,
                           std::optional<std::string_view> value);
  // False if they are malformed.
  bool Apply(std::string_view changes);
  // The changes that make this state out of an empty one, but for the password.
  std::string Encode() const;

  const std::string* Find(std::string_view name) const;
  const Values& values() const { return values_; }
  bool subscribed() const;
  // Of all names and values.
  size_t bytes() const { return bytes_; }

 private:
  Values values_;
  size_t bytes_ = 0;
};

// Names a frame. Frames are counted from 1 through all generations, but two generations may give
// one number to different frames, of which the client gets at most one.
struct FrameId {
  auto operator<=>(const FrameId&) const = default;

  uint64_t generation = 0;
  uint64_t number = 0;
};

// How far the client has come. SESSION ATTACH carries it as it is in memory.
struct SessionPosition {
  // Of this attempt to attach; each has a higher one.
  uint64_t generation = 0;
  // The generation that was last attached, and the number of frames received.
  FrameId received;
  // The last frame received that had kWrote.
  FrameId written;
  uint64_t answered = 0;
  uint64_t settled = 0;
  // Requests before this offset may have reached a node.
  uint64_t sent = 0;
  // 1 if a frame had kRegistered.
  uint64_t registered = 0;
  // For how long the request at `answered` has been blocked.
  uint64_t blocked_millis = 0;
};
static_assert(sizeof(SessionPosition) == 80);

// The client's side of one session. It does no I/O and keeps no requests.
class SessionClient {
 public:
  static constexpr size_t kTokenBytes = 16;
  // The last thing to send. Like a confirmation, it does not count as a request.
  static constexpr std::string_view kEnd = "*2\r\n$7\r\nSESSION\r\n$3\r\nEND\r\n";

  // `token` is kTokenBytes of secret randomness.
  explicit SessionClient(std::string_view token) { token.copy(token_, kTokenBytes); }

  // All that a connection without a session needs, to show whose it is. `peer` is "host:port".
  static void WritePeer(ByteBuffer& out, std::string_view peer);
  // The first bytes on each new connection. Nothing may follow them until attached().
  // `now_millis`, here and below, is from any steady clock.
  void WriteAttach(ByteBuffer& out, std::string_view peer, int64_t now_millis);
  bool attached() const { return attached_; }

  // Call it before the requests up to this offset leave.
  void Sending(uint64_t offset) { position_.sent = std::max(position_.sent, offset); }
  // Takes a frame whose replies are certain to be passed on. False if it makes no sense.
  bool Accept(const SessionInput& frame, int64_t now_millis);
  // Writes nothing if all is confirmed. Call it between two requests, whenever some are sent, and
  // after a frame with kConfirmNow.
  void WriteConfirm(ByteBuffer& out);

  const SessionPosition& position() const { return position_; }
  const SessionState& state() const { return state_; }

 private:
  char token_[kTokenBytes] = {};
  SessionPosition position_;
  SessionState state_;
  uint64_t confirmed_ = 0;
  std::optional<int64_t> blocked_since_;
  bool attached_ = false;
};

}  // namespace redoubt
