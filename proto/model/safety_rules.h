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
  kCopyIsNoFence,        // A restarted node fences the old master only if its predecessor is dead.
  kAddressIsNoProof,     // A master is not taken for dead because another answers at its address.
  kWaitOutlivesWinner,   // A winner waits out the promises that its predecessors were to wait out.
  kRestartedMayBeStale,  // A restarted node's data is compared with that of every in-sync node up.
  kCopyGetsNewId,        // A sentinel on a copied state file does not vote as its original.
  kAnswerAfterSave,      // A sentinel vouches only for votes and records that are on its disk.
  kSyncAwaitsMaster,     // Turning `sync` on is confirmed only once the master works by it.
  kEpochAfterCatchUp,    // A replica claims an epoch only once it has the data that it began with.
  kLoadingUntilLinked,   // A restarted or deposed node serves no reads before it has caught up.
  kFailoverUndoesMove,   // A move ends with the epoch of either master.
  kImportReachesReplicas,  // Slots change owner only once the target's replicas have their keys.
  kMapAsNewAsPromotion,    // A master serves no slot by a map from before its promotion.
  kOnlyRecordEndsPause,    // A source never resumes paused slots by a timer of its own.
};

bool Enforced(SafetyRule rule);

}  // namespace redoubt
