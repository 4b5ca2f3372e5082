// Decides where a session goes on, from what its client has received and what the table holds.
#pragma once

#include <string_view>

#include "node/receipts/receipt_table.h"

namespace redoubt {

struct Resumption {
  enum class Verdict : uint8_t {
    kGoOn,
    // The position contradicts itself.
    kMalformed,
    // A later attempt to attach has been seen.
    kOvertaken,
    // The table lacks a write that the client was told of.
    kWriteLost,
    // The table has a write that the client was not told of, but not every reply up to it.
    kRepliesMissing,
    // The table has forgotten the session, and an unanswered request may have written.
    kInDoubt,
    // The replies that the client lacks are another user's.
    kOtherUser,
  };

  Verdict verdict = Verdict::kGoOn;
  // The frames that the client lacks. They point into the row.
  std::string_view frames;
  // The client's position once it has those frames. `registered` says whether the table knows it.
  SessionPosition position;
  // Whether a connection that the session still has on this node is to be closed.
  bool closes_earlier_connection = false;
};

// `row` is null if the table has none. `last_generation` is the highest that attached to this node.
Resumption DecideResumption(const SessionPosition& position, const ReceiptTable::Row* row,
                            uint64_t last_generation, std::string_view user);

}  // namespace redoubt
