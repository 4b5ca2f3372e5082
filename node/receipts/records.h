// What sessions add to the replication stream, the AOF and snapshots. A payload is a prefix and a
// run of records. It travels as the argument of a PING, which any other server ignores. The format
// is in docs/sessions.md.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/function_ref.h"
#include "common/resp/session_protocol.h"

namespace redoubt {

// The hash of a session's token. Knowing it is not enough to attach.
struct SessionId {
  struct Hash {
    size_t operator()(const SessionId& id) const noexcept { return id.words[0]; }
  };
  bool operator==(const SessionId&) const = default;

  std::array<uint64_t, 2> words{};
};

struct Receipt {
  SessionId id;
  // The session's last frame with a write, or zero if it has only registered.
  FrameId written;
  // Frames up to this number need not be kept.
  uint64_t confirmed = 0;
  std::string_view user;
  // Whole frames, of which the last is `written`. They follow those of the previous receipt, unless
  // some were left out.
  std::string_view frames;
};

struct SessionRecord {
  enum class Kind : uint8_t {
    kReceipt = 1,
    // Only the receipt's id is set.
    kEnd = 2,
    // A script that SCRIPT LOAD added, one that only EVAL added, and SCRIPT FLUSH.
    kLoadedScript = 3,
    kPassingScript = 4,
    kScriptFlush = 5,
  };

  Kind kind = Kind::kReceipt;
  Receipt receipt;
  std::string_view script;
};

inline constexpr std::string_view kPayloadPrefix = "redoubt-sessions-1 ";
// A writer starts another payload once one has grown to this.
inline constexpr size_t kFullPayloadBytes = 1 << 20;

// An empty payload gets its prefix first.
void EncodeRecord(std::string& payload, const SessionRecord& record);
// Stops at the first record that is malformed, and then gives false.
bool ForEachRecord(std::string_view payload, FunctionRef<void(const SessionRecord&)> visit);

// These two take whole frames.
uint64_t CountFrames(std::string_view frames);
// What is left without the first `count` frames, which is nothing if there are fewer.
std::string_view SkipFrames(std::string_view frames, uint64_t count);

}  // namespace redoubt
