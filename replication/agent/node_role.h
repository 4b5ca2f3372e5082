// Turns the latest committed copy of the group into the reactor's assignment and lease.
//
// Invariant: kMaster is assigned only to a reactor that has stopped, with the epoch on disk and
// every promise run out or void. A fence is answered only by a reactor that has stopped.
#pragma once

#include "replication/agent/durable_state.h"
#include "replication/agent/handover.h"
#include "replication/agent/in_sync_set.h"
#include "replication/agent/sentinel_directory.h"
#include "replication/agent/slot_map_store.h"

namespace redoubt::agent {

class NodeRole {
 public:
  // `waits_for_role`: it serves nothing even while it is unbound.
  NodeRole(AgentEndpoint& endpoint, DurableState& durable, SlotMapStore& maps, bool waits_for_role);

  // `group` was committed by `ensemble`, which the caller has found entitled to this node.
  void Learn(uint64_t ensemble, const v1::Group& group);
  // Somebody in the ensemble holds no later copy, so the one from disk is worth acting on.
  void Confirm() { confirmed_ = true; }

  void OnReport(const DataReport& report);
  void OnFence(const v1::Address& from, const v1::Fence& fence);
  void OnLeaseRequest(const v1::Envelope& envelope);
  void OnLeaseGrant(const v1::Envelope& envelope);
  void OnStepAside(const v1::StepAside& request);
  void OnLeave(Duration timeout);

  void Step(const SentinelDirectory& sentinels);

  const v1::Group& group() const { return group_; }
  const Assignment& assignment() const { return assignment_; }
  // Fills in what it knows of the data and of its role.
  void Describe(v1::NodeStatus& status) const;
  v1::NodeStatus::Role reported_role() const;
  bool serving() const { return reign_ && reign_->serving; }
  // The group is `sync`, but this master may still be answering without the barrier.
  bool sync_pending() const { return serving() && group_.settings().sync() && !reactor_syncs_; }
  uint64_t served_epoch() const { return served_epoch_; }
  // Of the move that it takes part in; empty if there is none.
  v1::ShardStatus::Progress move_progress() const;

 private:
  using Duty = Assignment::Duty;

  // What exists only while the record names this process as master.
  struct Reign {
    Reign(AgentEndpoint& endpoint, const v1::Group& group)
        : keeper(endpoint, group),
          handover(endpoint, group, keeper),
          map_generation(group.map_generation()) {}

    InSyncSet keeper;
    Handover handover;
    uint64_t map_generation;  // It serves no slot by an older map.
    bool serving = false;
  };

  bool bound() const { return endpoint_.ensemble() != 0; }
  bool reactor_is_current() const { return report_ && report_->serial == assignment_.serial; }
  bool reactor_has_stopped() const;
  // Without `cluster-enabled` it would serve every slot.
  bool misconfigured() const { return group_.shard() && report_ && !report_->slots; }
  bool unfit() const { return leave_by_ || (report_ && report_->disk_failed) || misconfigured(); }
  Duration BusyFor() const;
  void FillPosition(v1::Position& position) const;

  void StepReign(const v1::Address* leader);
  bool MayBeginServing();
  void StepCatchUp();
  void StepRelease();
  void StepLeave(const SentinelDirectory& sentinels);
  void AnswerFence();

  Assignment Wanted() const;
  Assignment WantedDuty() const;
  void Assign(Assignment wanted);
  void SetLease(MonoTime until);

  AgentEndpoint& endpoint_;
  DurableState& durable_;
  SlotMapStore& maps_;
  v1::Group group_;
  bool leader_heard_ = false;
  bool confirmed_ = false;
  bool unmanaged_;  // What it is while unbound; otherwise it is stopped.
  Assignment assignment_;
  MonoTime lease_until_ = kLongAgo;
  std::optional<DataReport> report_;
  MonoTime reported_at_;
  bool reactor_syncs_ = false;

  std::optional<Reign> reign_;
  uint64_t served_epoch_ = 0;

  std::optional<v1::Address> fenced_by_;  // Owed an answer.
  std::optional<v1::Fence::CatchUp> catch_up_;
  MonoTime catch_up_deadline_ = kNever;
  uint64_t donor_ = 0;

  std::optional<MonoTime> leave_by_;
  std::optional<MonoTime> released_at_;  // When it was told that it may exit.
};

}  // namespace redoubt::agent
