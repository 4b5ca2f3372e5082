// The rules that each close one way to lose data or to have two masters.
//
// The simulator must show that it notices when one is missing, so it links its own Enforced in
// place of the one in safety_rules.cc. No program that we ship can switch a rule off.
#pragma once

namespace redoubt {

enum class SafetyRule {
  kIncarnationsCount,      // Acks, leases and fence answers count only for the one in the set.
  kPendingAfterPromotion,  // A new master's reads wait until its replicas have its data.
  kAddAfterAck,            // An add is asked for only after an ack and a lease.
  kDiscardAfterDrop,       // A node that is counted gets no full sync.
  kFenceRefusesOldEpochs,  // A fenced node grants the old master nothing.
  kOnlyFenceSkipsWait,     // Only the old master's answer to the fence voids the promises.
  kUnreachableIsNotGone,   // An unclean failover waits for every member.
  kFailoverUndoesMove,     // A move ends with the epoch of either master.
  kImportReachesReplicas,  // Slots change owner only once the target's replicas have their keys.
  kMapAsNewAsPromotion,    // A master serves no slot by a map from before its promotion.
  kOnlyRecordEndsPause,    // A source never resumes paused slots by a timer of its own.
};

bool Enforced(SafetyRule rule);

}  // namespace redoubt
