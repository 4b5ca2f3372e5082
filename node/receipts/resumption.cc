#include "node/receipts/resumption.h"

#include <algorithm>

#include "node/receipts/session_rules.h"

namespace redoubt {
namespace {

using Verdict = Resumption::Verdict;

bool IsCoherent(const SessionPosition& position) {
  constexpr uint64_t kMaxCount = uint64_t{1} << 60;
  return std::max({position.generation, position.received.number, position.sent}) < kMaxCount &&
         position.received.generation < position.generation &&
         position.written <= position.received && position.settled <= position.answered &&
         position.answered <= position.sent;
}

// The row has a write that the client has not heard of.
//
// Its frames continue the client's only if they are of the generation that the client attached
// last. Frames of an earlier one come from a history that `async` replication dropped and then
// brought back, and the client has meanwhile had other replies to the same requests.
Verdict Recover(const ReceiptTable::Row& row, std::string_view user, Resumption& resumption) {
  SessionPosition& position = resumption.position;
  const uint64_t received = position.received.number;
  if (row.written.generation != position.received.generation &&
      Enforced(SessionRule::kRecoverOwnGeneration))
    return Verdict::kRepliesMissing;
  if (received >= row.written.number) {
    return Enforced(SessionRule::kRecoverOwnGeneration) ? Verdict::kRepliesMissing : Verdict::kGoOn;
  }
  if (received < row.dropped && Enforced(SessionRule::kReceiptKeepsReads))
    return Verdict::kRepliesMissing;
  if (row.user != user) return Verdict::kOtherUser;
  resumption.frames = SkipFrames(row.frames, received - std::min(received, row.dropped));
  for (std::string_view rest = resumption.frames; !rest.empty(); rest = SkipFrames(rest, 1)) {
    const FrameHeader header = ParseSessionInput(rest).header;
    position.answered = header.answered;
    position.settled = header.settled;
    ++position.received.number;
  }
  position.written = row.written;
  // The request that was blocked has been answered.
  position.blocked_millis = 0;
  return Verdict::kGoOn;
}

}  // namespace

Resumption DecideResumption(const SessionPosition& position, const ReceiptTable::Row* row,
                            uint64_t last_generation, std::string_view user) {
  if (!IsCoherent(position)) return {Verdict::kMalformed};
  const FrameId written = row != nullptr ? row->written : FrameId{};
  if (position.generation <= std::max(last_generation, written.generation) &&
      Enforced(SessionRule::kOlderGenerationRefused))
    return {Verdict::kOvertaken};
  if (written < position.written && Enforced(SessionRule::kLostWriteEnds))
    return {Verdict::kWriteLost};

  // No write runs before the client has confirmed that the session is registered. If it has never
  // heard that, a missing row means that there was no write. Otherwise not even a read may run
  // again, as it could see a write that came after it.
  if (row == nullptr && position.registered != 0 && position.sent > position.answered &&
      Enforced(SessionRule::kUnknownIsNoGuess))
    return {Verdict::kInDoubt};

  Resumption resumption{.position = position,
                        .closes_earlier_connection = Enforced(SessionRule::kOneConnection)};
  resumption.position.registered = row != nullptr ? 1 : 0;
  if (written > position.written) resumption.verdict = Recover(*row, user, resumption);
  return resumption;
}

}  // namespace redoubt
