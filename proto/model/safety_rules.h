// The rules that each close one way to lose data or to have two masters.
//
// The simulator must show that it notices when one is missing, so it links its own Enforced in
// place of the one in safety_rules.cc. No program that we ship can switch a rule off.
#pragma once

namespace redoubt {

enum class SafetyRule {
  // An ack, a lease or an answer to a fence counts only from the incarnation in the in-sync set.
  kIncarnationsCount,
  // A new master's replies wait until its replicas have the data that it began with.
  kPendingAfterPromotion,
  // A master asks to add a replica to the in-sync set only after an ack and a lease from it.
  kAddAfterAck,
  // A replica gets no full sync for as long as its master counts it.
  kDiscardAfterDrop,
  // A fenced node grants the old master no lease.
  kFenceRefusesOldEpochs,
  // A winner skips the wait for the old master's lease only if that master answered the fence.
  kOnlyFenceSkipsWait,
  // When no in-sync node has kept its data, a failover waits for every member.
  kUnreachableIsNotGone,
  // A restarted node's answer fences the old master only if its earlier incarnation is dead.
  kCopyIsNoFence,
  // A master is not taken for dead just because another node answers at its address.
  kAddressIsNoProof,
  // If a winner is replaced before it has served, the next winner takes over its wait.
  kWaitOutlivesWinner,
  // A restarted node's data is compared with that of every in-sync node that is up.
  kRestartedMayBeStale,
  // A sentinel that runs on a copied state file does not vote under the original's id.
  kCopyGetsNewId,
  // A sentinel grants a vote or acknowledges a record only once that is on its disk.
  kAnswerAfterSave,
  // A change to `sync` is confirmed only once the master works in that mode.
  kSyncAwaitsMaster,
  // A replica takes its master's epoch only once it has the data that the epoch began with.
  kEpochAfterCatchUp,
  // A node that has restarted or was master serves no reads before it has caught up.
  kLoadingUntilLinked,
  // A refused connection may start a failover, but does not shorten the wait for the lease.
  kHintIsNoProof,
  // A dead master's promises are void only if it had served in its epoch.
  kVoidOnlyAfterServing,
  // A reply needs a lease that ends after its command ran. Renewals that have not yet failed for
  // long are not enough.
  kRanWithinLease,
  // The master waits for a laggard until the record no longer has it in the in-sync set.
  kLaggardCountsUntilDropped,
  // A failover of either shard undoes a move of slots between them.
  kFailoverUndoesMove,
  // Slots change their owner only once the target's replicas have their keys.
  kImportReachesReplicas,
  // A master serves no slot by a map from before its promotion.
  kMapAsNewAsPromotion,
  // Paused slots resume only when the sentinels have ended the move, never after a timeout.
  kOnlyRecordEndsPause,
};

bool Enforced(SafetyRule rule);

}  // namespace redoubt
