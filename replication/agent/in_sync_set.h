// The master's side of leases and of the in-sync set, for one epoch.
//
// The in-sync set names the nodes that the sentinels may promote without losing a write. It is part
// of their record, but only the master changes it, by a compare-and-set on the record's version. A
// replica passes through four stages on its way in:
//
//   kOutside --keeps up--> kCounted --has acked and leased--> kRequested --committed--> kInSync
//
// The master may not learn at once whether a request succeeded, so it always assumes the larger
// set. It waits for a replica's acknowledgements from before it asks to add it, and until after it
// has seen the record without it. It asks only when the replica has acknowledged everything from
// before it was counted, so the replica then has every write that a client has seen.
//
// Invariant: every replica that the sentinels may take for in sync, now or by a request still on
// its way, is in `Counted()` and bounds `CurrentLease()`.
#pragma once

#include "replication/agent/agent_endpoint.h"
#include "replication/agent/lag_meter.h"

namespace redoubt::agent {

class InSyncSet {
 public:
  // `group` is the agent's latest committed copy, and names this process as master.
  InSyncSet(AgentEndpoint& endpoint, const v1::Group& group);

  void OnGroupChanged();
  void OnGrant(ProcessId from, const v1::LeaseGrant& grant);
  // Call this only while the node serves. `current` says that the reactor has carried out the
  // latest assignment, and so waits for every replica in `Counted()`.
  void OnReport(const DataReport& report, bool current);

  // Renews leases and decides who should be in the set. The caller must then pass on `Counted()`
  // and `CurrentLease()` before it calls RequestChange. `successor` is the target of a switchover,
  // if there is one, and is not dropped as a laggard.
  void Step(bool leader_heard, NodeId successor);
  // Makes the next Step renew the lease.
  void RenewNow();
  // Asks the leader for the set that Step decided on, if the record has another.
  void RequestChange(const v1::Address& leader);

  std::vector<Assignment::Counted> Counted() const;
  // It ends with the earliest promise by a replica that may be in the set.
  Lease CurrentLease() const;

  // The in-sync replica best placed to take over, if there is one.
  NodeId BestSuccessor() const;
  bool CanSucceed(NodeId id) const;
  bool HasAcknowledged(NodeId id, uint64_t offset) const;

 private:
  enum class Stage { kOutside, kCounted, kRequested, kInSync };

  struct Replica {
    ProcessId process;
    Stage stage = Stage::kOutside;
    bool wanted = false;  // The master wants it in the set.

    MonoTime lease_until = kLongAgo;
    MonoTime in_touch_until = kLongAgo;  // When its lease would end if that lasted `down-after`.
    MonoTime asked_at = kLongAgo;
    MonoTime next_request = kLongAgo;
    bool awaiting_grant = false;
    Duration unanswered{};       // How long lease requests have gone without a timely grant.
    uint64_t known_version = 0;  // The version of the record that the replica has.
    MonoTime busy_at = kLongAgo;
    bool not_promotable = false;

    std::optional<uint64_t> acknowledged;  // Empty while it has no working link.
    uint64_t received = 0;
    bool was_linked = false;
    bool needs_full_sync = false;
    // How long it has been behind without acknowledging anything new, and how long it has received
    // nothing either. Time in which the master's own reactor was busy does not count.
    Duration overdue{};
    Duration stalled{};
    // In kOutside, an offset that it must reach quickly to show that it keeps up. In kCounted, the
    // offset from which the reactor has been waiting for it.
    std::optional<uint64_t> goal;
    MonoTime goal_set_at = kLongAgo;
    bool keeps_up = false;

    LagMeter lag;
    bool progressed = false;        // Since the last report, it has taken more of the stream.
    bool renewed = false;           // Since the last report, it has granted a lease.
    MonoTime lagged_at = kLongAgo;  // When the master last wanted to drop it as a laggard.
  };

  Replica* Find(ProcessId process);
  const Replica* FindInSyncReplica(NodeId id) const;
  void TrackLink(Replica& replica, const DataReport& report, Duration listened);
  void RenewLease(Replica& replica);
  bool IsStuck(const Replica& replica) const;
  void DropIfLaggard(Replica& replica);
  bool CanSpare(const Replica& laggard) const;
  bool LeavesAsLaggard(const Replica& replica) const;
  void Decide(Replica& replica, bool leader_heard);
  void KeepLastBusyReplica();
  void CheckInvariant();
  // Why it should not be in the set, or null. It may make no progress for up to `stall_limit`.
  const char* ReasonToDrop(const Replica& replica, Duration stall_limit) const;
  bool IsOvertaken(const Replica& replica) const;
  void MoveOutside(Replica& replica);
  std::string Name(const Replica& replica) const;
  Duration RenewInterval() const;

  AgentEndpoint& endpoint_;
  const v1::Group& group_;
  std::vector<Replica> replicas_;
  MonoTime stepped_at_;
  std::optional<MonoTime> reported_at_;
  uint64_t reported_offset_ = 0;
  size_t min_replicas_ = 0;
  std::vector<ProcessId> last_requested_;
  MonoTime request_again_at_ = kLongAgo;
};

}  // namespace redoubt::agent
