// Turns the latest committed copy of the group into the reactor's assignment and lease, and answers
// fences and lease requests. node_agent.h follows one failover through it.
//
// Invariant: kMaster is assigned only to a reactor that has stopped, with the epoch on disk and
// every promise run out or void. The one exception is an unmanaged master that a new group adopts,
// which goes on serving. A fence is answered only when the reactor has stopped and has no lease.
#pragma once

#include "replication/agent/durable_state.h"
#include "replication/agent/in_sync_set.h"
#include "replication/agent/sentinel_directory.h"
#include "replication/agent/slot_map_store.h"
#include "replication/agent/switchover.h"

namespace redoubt::agent {

class NodeRole {
 public:
  // With `waits_for_role`, the node serves nothing even while no ensemble manages it.
  NodeRole(AgentEndpoint& endpoint, DurableState& durable, SlotMapStore& maps, bool waits_for_role);

  // Takes up a committed copy of the group, if it is later than the one that the node has. The
  // caller has checked that `ensemble` may manage this node.
  void Learn(uint64_t ensemble, const v1::Group& group);
  // A sentinel has the same copy of the group as this node. A restarted node follows no master
  // until then, since the copy on its disk may be long out of date.
  void Confirm() { confirmed_ = true; }

  void OnReport(const DataReport& report);
  void OnFence(const v1::Address& from, const v1::Fence& fence);
  void OnLeaseRequest(const v1::Envelope& envelope);
  void OnLeaseGrant(const v1::Envelope& envelope);
  void OnRenew();
  void OnStepAside(const v1::StepAside& request);
  void OnLeave(Duration timeout);

  // Does whatever has become due. It runs after every event.
  void Step(const SentinelDirectory& sentinels);

  const v1::Group& group() const { return group_; }
  Epoch epoch() const { return EpochOf(group_); }
  const Assignment& assignment() const { return assignment_; }
  // Fills in what it knows of the data and of its role.
  void Describe(v1::NodeStatus& status) const;
  v1::NodeStatus::Role reported_role() const;
  bool serving() const { return master_ && master_->serving; }
  // The group is `sync`, but this master may still be answering without the barrier.
  bool sync_pending() const {
    return serving() && group_.settings().sync() && !reactor_in_sync_mode_;
  }
  // The last epoch in which this incarnation served as master, if any.
  Epoch served_epoch() const { return served_epoch_; }
  // The same, once the reactor has given that role up for good. Until then it is none.
  Epoch ended_epoch() const { return ended_epoch_; }
  // The progress of the slot move that this node takes part in. It is empty if there is none.
  v1::ShardStatus::Progress move_progress() const;

 private:
  using Duty = Assignment::Duty;

  // What exists only while the record names this process as master.
  struct MasterState {
    MasterState(AgentEndpoint& endpoint, const v1::Group& group)
        : in_sync(endpoint, group),
          switchover(endpoint, group, in_sync),
          map_generation(group.map_generation()) {}

    InSyncSet in_sync;
    Switchover switchover;
    uint64_t map_generation;  // It serves no slot by an older map.
    bool serving = false;     // False while it waits for the old master's lease to run out.
  };

  // Whether an ensemble of sentinels manages this node.
  bool bound() const { return endpoint_.ensemble() != 0; }
  // Whether the reactor has reported that it has carried out the latest assignment.
  bool reactor_is_current() const { return report_ && report_->serial == assignment_.serial; }
  bool reactor_has_stopped() const;
  // The group is a shard, and without `cluster-enabled` this node would serve every slot.
  bool lacks_cluster_mode() const { return group_.shard() && report_ && !report_->slots; }
  // Messages call this `unfit`. It does not cover a `replica-priority` of 0, which is sent apart.
  bool not_promotable() const {
    return leave_by_ || (report_ && report_->disk_failed) || lacks_cluster_mode();
  }
  Duration BusyFor() const;
  void FillPosition(v1::Position& position) const;

  void StepMaster(const v1::Address* leader);
  bool MayBeginServing();
  void StepCatchUp();
  void StepUnbind();
  void StepLeave(const SentinelDirectory& sentinels);
  void AnswerFence();

  Assignment WantedAssignment() const;
  Assignment WantedDuty() const;
  void Assign(Assignment wanted);
  void CheckMayBeMaster(const Assignment& wanted) const;
  void UpdateLease();

  AgentEndpoint& endpoint_;
  DurableState& durable_;
  SlotMapStore& maps_;
  v1::Group group_;
  bool leader_heard_ = false;
  bool confirmed_ = false;
  bool serves_unbound_;  // Whether it is kUnmanaged, rather than kStopped, while it is unbound.
  Assignment assignment_;
  Lease lease_{.until = kLongAgo, .in_touch_until = kLongAgo};
  std::optional<DataReport> report_;
  MonoTime reported_at_;
  bool reactor_in_sync_mode_ = false;

  std::optional<MasterState> master_;
  Epoch served_epoch_;
  Epoch ended_epoch_;

  std::optional<v1::Address> fenced_by_;  // The sentinel whose fence is still to be answered.
  std::optional<v1::Fence::CatchUp> catch_up_;
  MonoTime catch_up_deadline_ = kNever;
  NodeId donor_;  // The node that this one was last told to catch up from, in this epoch.

  std::optional<MonoTime> leave_by_;        // Set while the node is shutting down.
  std::optional<MonoTime> may_exit_since_;  // When it was told that it may exit.
};

}  // namespace redoubt::agent
