// The rules that each close one way for a session's request to run twice, to get a wrong reply, or
// to be lost in silence.
//
// The simulator must show that it notices when one is missing, so it links its own Enforced in
// place of the one in session_rules.cc. No program that we ship can switch a rule off.
#pragma once

namespace redoubt {

enum class SessionRule {
  // A receipt and its writes are in one transaction of the stream.
  kReceiptWithWrites,
  // A receipt also holds the unconfirmed replies of the reads before its writes.
  kReceiptKeepsReads,
  // Loading a snapshot replaces the receipts along with the data.
  kSnapshotReplacesReceipts,
  // A session's first write waits until the client knows that the session is in the table.
  kRegisterBeforeWrite,
  // Nothing is run again for a session that may have written, and that the table has forgotten.
  kUnknownIsNoGuess,
  // A session ends if the table lacks a write that its client was told of.
  kLostWriteEnds,
  // Replies are recovered only from the generation that the client last attached.
  kRecoverOwnGeneration,
  // An attempt to attach that a later one has overtaken is refused.
  kOlderGenerationRefused,
  // Attaching closes the session's earlier connection, whose requests may still be waiting.
  kOneConnection,
};

bool Enforced(SessionRule rule);

}  // namespace redoubt
