// The master's side of leases and of the in-sync set, for one epoch.
//
//   outside --caught up--> counted --acked and leased--> asked --committed--> in sync
//
// Invariant: every replica that the sentinels may take for in sync, now or by a request still on
// its way, is in `Counted()` and bounds `LeaseUntil()`.
#pragma once

#include "replication/agent/agent_endpoint.h"

namespace redoubt::agent {

class InSyncSet {
 public:
  // `group` is the agent's latest committed copy, and names this process as master.
  InSyncSet(AgentEndpoint& endpoint, const v1::Group& group);

  void OnGroupChanged();
  void OnGrant(ProcessId from, const v1::LeaseGrant& grant);
  // Only while serving. `current`: the reactor has carried out the latest assignment.
  void OnReport(const DataReport& report, bool current);

  // Renews leases and decides who should be in the set. The caller must then pass on `Counted()`
  // and `LeaseUntil()` before it calls Ask.
  void Step(bool leader_heard);
  void Ask(const v1::Address& leader);

  std::vector<Assignment::Counted> Counted() const;
  MonoTime LeaseUntil() const;

  // The in-sync replica best placed to take over, or 0.
  uint64_t BestSuccessor() const;
  bool CanSucceed(uint64_t id) const;
  bool HasAcknowledged(uint64_t id, uint64_t offset) const;

 private:
  enum class Stage { kOutside, kCounted, kAsked, kInSync };

  struct Replica {
    ProcessId process;
    Stage stage = Stage::kOutside;
    bool wanted = false;

    MonoTime lease_until = kLongAgo;
    MonoTime next_request = kLongAgo;
    bool awaiting_grant = false;
    Duration unanswered{};
    uint64_t known_version = 0;
    MonoTime busy_at = kLongAgo;
    bool unfit = false;

    std::optional<uint64_t> acknowledged;  // Nothing while it has no working link.
    uint64_t received = 0;
    bool was_linked = false;
    bool needs_full_sync = false;
    // Both count only while the reactor was listening.
    Duration overdue{};  // Behind, and acknowledging nothing new.
    Duration stalled{};  // The same, and receiving nothing either.
    // Outside: an offset that it must reach quickly to show that it keeps up. Counted: the offset
    // from which it is counted.
    std::optional<uint64_t> goal;
    MonoTime goal_set_at = kLongAgo;
    bool keeps_up = false;
  };

  Replica* Find(ProcessId process);
  const Replica* FindInSyncReplica(uint64_t id) const;
  void TrackLink(Replica& replica, const DataReport& report, Duration listened);
  void RenewLease(Replica& replica);
  void Decide(Replica& replica, bool leader_heard);
  void SpareLastBusyReplica();
  // Why it should not be in the set, or null.
  const char* Fault(const Replica& replica, Duration patience) const;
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
  std::vector<ProcessId> last_asked_;
  MonoTime ask_again_at_ = kLongAgo;
};

}  // namespace redoubt::agent
