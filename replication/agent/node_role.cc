#include "replication/agent/node_role.h"

#include "common/check.h"
#include "proto/model/safety_rules.h"

namespace redoubt::agent {
namespace {

constexpr Seconds kSwitchoverRetryDelay{2};
constexpr Seconds kLongestExit{3};

// How long a master without a lease keeps clients waiting. It is long enough to drop a replica or
// finish a switchover, and short enough for clients to look for another master in good time.
Duration HoldLimit(const v1::Group& group) {
  return std::clamp<Duration>(DownAfter(group) / 2, Millis(100), Seconds(1));
}

void Follow(Assignment& wanted, const v1::Process& source, const v1::Address& address) {
  wanted.duty = Assignment::Duty::kReplica;
  wanted.source = ToProcessId(source);
  wanted.source_address = {address.host(), address.port()};
}

}  // namespace

NodeRole::NodeRole(AgentEndpoint& endpoint, DurableState& durable, SlotMapStore& maps,
                   bool waits_for_role)
    : endpoint_(endpoint),
      durable_(durable),
      maps_(maps),
      group_(durable.state().group()),
      serves_unbound_(!waits_for_role && !bound()),
      reported_at_(endpoint.now()) {
  assignment_ = WantedAssignment();
  assignment_.serial = 1;
}

void NodeRole::Learn(uint64_t ensemble, const v1::Group& group) {
  const bool rebinds = ensemble != endpoint_.ensemble();
  if (!rebinds && !IsLater(group, group_.epoch(), group_.version())) return;
  if (rebinds) {
    endpoint_.Log(log::Level::kNotice, "Joining group {} of ensemble {}", group.name(),
                  FormatId(ensemble));
    served_epoch_ = ended_epoch_ = {};
  }
  if (rebinds || EpochOf(group) != epoch()) {
    master_.reset();
    fenced_by_.reset();
    catch_up_.reset();
    donor_ = {};
  }
  group_ = group;
  confirmed_ = true;
  durable_.Bind(ensemble, group_);

  if (master_) {
    master_->in_sync.OnGroupChanged();
    // The leader may learn only after the failover that the old master has stopped.
    if (group_.failover().promises_void() && !group_.failover().unclean()) durable_.VoidPromises();
  } else if (ToProcessId(group_.master()) == assignment_.self) {
    master_.emplace(endpoint_, group_);
    // This node has won. It waits for its own promises, unless the old master is known to have
    // stopped, and for `wait_ms`, by which the leader has found that every earlier master will have
    // lost its lease. Both waits are kept as promises, so that MayBeginServing has one time to
    // check.
    if (group_.failover().promises_void()) durable_.VoidPromises();
    durable_.Promise(FromMillis(group_.failover().wait_ms()));
    // After an unclean failover the old master may still be getting leases. This wait at least
    // outlasts those that it has got so far.
    if (group_.failover().unclean()) durable_.Promise(DownAfter(group_));
  }
}

void NodeRole::OnReport(const DataReport& report) {
  if (!report_) durable_.OnLoaded(report);
  // A catch-up that is fetching one large value has not failed for as long as that keeps arriving.
  if (catch_up_ && report_ && report.pending_bytes > report_->pending_bytes) {
    catch_up_deadline_ = endpoint_.now() + CatchUpTimeout(group_);
  }
  report_ = report;
  if (reactor_is_current()) reactor_in_sync_mode_ = assignment_.sync;
  if (reactor_is_current() && assignment_.epoch > served_epoch_) ended_epoch_ = served_epoch_;
  maps_.OnReport(assignment_, report);
  reported_at_ = endpoint_.now();
  // A reactor that is still at work has given up its shutdown, perhaps because it could not save.
  if (may_exit_since_ && endpoint_.Since(*may_exit_since_) > kLongestExit) {
    leave_by_.reset();
    may_exit_since_.reset();
  }
  if (serving() && report.data_epoch == epoch()) {
    master_->in_sync.OnReport(report, reactor_is_current());
  }
}

// Learn has already taken up the fence's epoch. AnswerFence replies once the node has stopped.
void NodeRole::OnFence(const v1::Address& from, const v1::Fence& fence) {
  if (EpochOf(fence.group()) != epoch() || !IsFailingOver(group_)) return;
  confirmed_ = true;
  fenced_by_ = from;
  if (!fence.has_catch_up() || catch_up_) return;
  const v1::Fence::CatchUp& order = fence.catch_up();
  const NodeId donor(order.donor().id());
  if (std::exchange(donor_, donor) != donor) {
    // The donor is the node to catch up from. This node may win in its place, so it takes on the
    // donor's promises too. It adds a quarter, in case its clock runs faster than the donor's.
    durable_.Promise(FromMillis(order.promise_ms()) * 5 / 4);
  }
  catch_up_ = order;
  catch_up_deadline_ = endpoint_.now() + CatchUpTimeout(group_);
}

// A node that knows of a later epoch refuses, and sends the record that shows it. That is how a
// fence cuts the old master off. A node whose state is not yet on disk could forget a promise, so
// it answers with a grant of length zero, which only tells the master what version it has.
void NodeRole::OnLeaseRequest(const v1::Envelope& envelope) {
  const v1::LeaseRequest& request = envelope.lease_request();
  const bool ended = EpochOf(request) < epoch();
  if (ended && Enforced(SafetyRule::kFenceRefusesOldEpochs)) {
    v1::Envelope& refusal = endpoint_.ToNode(envelope.from(), group_.name());
    *refusal.mutable_lease_refusal()->mutable_group() = group_;
    return;
  }
  const bool from_master =
      EpochOf(request) == epoch() && SenderOf(envelope) == ToProcessId(group_.master());
  Duration duration{};
  if (from_master && durable_.durable()) {
    confirmed_ = true;
    duration = std::min(FromMillis(request.duration_ms()), durable_.longest_promise());
    durable_.Promise(duration);
  } else if (ended) {
    // Only the simulator gets here, when it has switched the refusal above off.
    duration = FromMillis(request.duration_ms());
  }
  // The record has the address that is known to work; the one in the envelope may be a guess.
  const v1::Member* master = FindMember(group_, SenderOf(envelope).id);
  const v1::Address& to = master != nullptr ? master->address() : envelope.from();
  v1::LeaseGrant& grant = *endpoint_.ToNode(to, group_.name()).mutable_lease_grant();
  grant.set_epoch(std::min(EpochOf(request), epoch()).value());
  grant.set_version(group_.version());
  grant.set_master_incarnation(envelope.from_incarnation());
  grant.set_sent_at_ns(request.sent_at_ns());
  grant.set_duration_ms(ToMillis(duration));
  grant.set_busy(BusyFor() > Duration::zero());
  grant.set_unfit(not_promotable());
}

void NodeRole::OnLeaseGrant(const v1::Envelope& envelope) {
  if (master_) master_->in_sync.OnGrant(SenderOf(envelope), envelope.lease_grant());
}

void NodeRole::OnRenew() {
  if (master_) master_->in_sync.RenewNow();
}

void NodeRole::OnStepAside(const v1::StepAside& request) {
  if (serving()) master_->switchover.OnStepAside(request);
}

void NodeRole::OnLeave(Duration timeout) {
  leave_by_ = endpoint_.now() + timeout;
  may_exit_since_.reset();
}

void NodeRole::Step(const SentinelDirectory& sentinels) {
  const v1::Address* leader = sentinels.leader();
  leader_heard_ = leader != nullptr;
  maps_.Step();
  StepUnbind();
  StepCatchUp();
  if (master_) StepMaster(leader);
  if (bound()) durable_.AllowPromises(serving() ? Duration::zero() : LeaseLength(group_));
  durable_.Flush();
  StepLeave(sentinels);

  // The order matters: the lease and the counted replicas must cover a replica before the leader is
  // asked to add it, and the lease must be gone before a fence is answered.
  UpdateLease();
  Assign(WantedAssignment());

  if (serving() && leader != nullptr) {
    master_->in_sync.RequestChange(*leader);
    if (reactor_is_current()) master_->switchover.TellIfDrained(*report_, *leader);
  }
  AnswerFence();
}

void NodeRole::StepMaster(const v1::Address* leader) {
  if (!master_->serving && MayBeginServing()) {
    master_->serving = true;
    served_epoch_ = epoch();
    durable_.MarkServed(served_epoch_);
  }
  Switchover& switchover = master_->switchover;
  master_->in_sync.Step(leader != nullptr, switchover.target());
  switchover.Step();
  if (master_->serving && leader != nullptr && report_->disk_failed &&
      endpoint_.Since(switchover.failed_at()) > kSwitchoverRetryDelay) {
    switchover.BeginWithBestSuccessor(SwitchoverTimeout(group_));
  }
}

// The winner of a failover serves once its epoch is on disk, its reactor has stopped following, and
// the old master's lease has certainly run out.
bool NodeRole::MayBeginServing() {
  const bool adopted = assignment_.duty == Duty::kUnmanaged && !group_.has_failover();
  return report_ && !lacks_cluster_mode() && durable_.durable() &&
         (adopted || reactor_has_stopped()) && endpoint_.Due(durable_.promised_until());
}

void NodeRole::StepCatchUp() {
  if (!catch_up_) return;
  const v1::Position& goal = catch_up_->position();
  const bool reached = report_ && report_->replication_id == goal.replication_id() &&
                       report_->offset >= goal.offset();
  if (reached || !IsFailingOver(group_) || endpoint_.Due(catch_up_deadline_)) catch_up_.reset();
}

// After SENTINEL REMOVE, the node first takes the role that the last record gives it. It then
// leaves the ensemble, and keeps that role as an unmanaged server.
void NodeRole::StepUnbind() {
  if (!bound() || !group_.removed() || !reactor_is_current() || !durable_.durable()) return;
  Assignment wanted = WantedAssignment();
  wanted.serial = assignment_.serial;
  if (wanted != assignment_ || (master_ && !master_->serving)) return;
  endpoint_.Log(log::Level::kNotice, "The sentinels no longer monitor group {}", group_.name());
  serves_unbound_ = assignment_.duty != Duty::kStopped;
  master_.reset();
  maps_.Forget();
  durable_.Bind(0, group_);
}

// A node that is shutting down may exit at once, unless it is a master that can hand its role over.
void NodeRole::StepLeave(const SentinelDirectory& sentinels) {
  if (!leave_by_ || may_exit_since_) return;
  if (sentinels.ExpectsLeader() && !endpoint_.Due(*leave_by_)) {
    if (serving() && master_->switchover.BeginWithBestSuccessor(*leave_by_ - endpoint_.now()))
      return;
    // This node was the last master, so the winner may yet need its answer to the fence, or the end
    // of its stream.
    if (IsFailingOver(group_) && served_epoch_ && Next(served_epoch_) == epoch()) return;
  }
  may_exit_since_ = endpoint_.now();
  endpoint_.Emit(MayExit{});
}

// The leader takes the answer to mean that this node will never again acknowledge a write or grant
// a lease in an earlier epoch, even after a restart, and that the position in it is final. So the
// answer waits until the epoch is on disk and the reactor has stopped. A node that is told to catch
// up answers again when that is over, with its new position.
void NodeRole::AnswerFence() {
  if (!fenced_by_ || catch_up_ || !durable_.durable() || !reactor_has_stopped()) return;
  REDOUBT_CHECK(!serving() && lease_.until <= endpoint_.now());
  REDOUBT_CHECK(EpochOf(durable_.state().group()) == epoch());
  v1::Fenced& fenced = *endpoint_.ToSentinel(*fenced_by_, group_.name()).mutable_fenced();
  fenced.set_epoch(group_.epoch());
  FillPosition(*fenced.mutable_position());
  *fenced.mutable_heir_of() = durable_.state().heir_of();
  fenced.set_priority(report_->priority);
  fenced.set_unfit(not_promotable());
  fenced.set_served_epoch(served_epoch_.value());
  fenced.set_promise_ms(durable_.PromisedMillis());
  fenced.set_donor(donor_.value());
  *fenced.mutable_predecessors() = durable_.state().predecessors();
  fenced_by_.reset();
}

Assignment NodeRole::WantedAssignment() const {
  Assignment wanted = WantedDuty();
  maps_.AddToAssignment(wanted, master_ ? master_->map_generation : 0, leader_heard_);
  return wanted;
}

// Works out from scratch what the reactor should be. A managed node is kStopped unless it may serve
// or has somebody to follow, which is how an epoch without a master stops it.
Assignment NodeRole::WantedDuty() const {
  Assignment wanted{.self = SelfOf(endpoint_)};
  // Until its binding is on disk and its role is ready, an unmanaged node carries on as it is.
  const bool in_transit = !durable_.durable() || (master_ && !master_->serving);
  if (serves_unbound_ && (!bound() || (in_transit && !group_.has_failover()))) return wanted;

  wanted.duty = Duty::kStopped;
  if (!bound()) return wanted;
  wanted.ensemble = endpoint_.ensemble();
  wanted.group = group_.name();
  wanted.epoch = epoch();
  wanted.features = FeaturesOfAllServers(group_);
  wanted.member_features = FeaturesOfMembers(group_);
  if (serving()) {
    wanted.duty = Duty::kMaster;
    wanted.sync = group_.settings().sync();
    wanted.counted = master_->in_sync.Counted();
    wanted.writes_paused = master_->switchover.active();
    return wanted;
  }

  // A node starts to follow only when the epoch is on disk. One that follows already need not stop
  // for a later save.
  const bool follows = assignment_.duty == Duty::kReplica && assignment_.epoch == wanted.epoch &&
                       assignment_.ensemble == wanted.ensemble;
  if (!confirmed_ || !report_ || !(durable_.durable() || follows)) return wanted;
  const v1::Member* master = FindMember(group_, NodeId(group_.master().id()));
  if (catch_up_) {
    Follow(wanted, catch_up_->donor(), catch_up_->address());
    wanted.catching_up = true;
  } else if (group_.has_stock_master()) {
    Follow(wanted, v1::Process::default_instance(), group_.stock_master());
  } else if (master != nullptr && master->id() != endpoint_.id()) {
    Follow(wanted, group_.master(), master->address());
    const v1::Process* listed = FindInSync(group_, wanted.self.id);
    wanted.in_sync = listed != nullptr && ToProcessId(*listed) == wanted.self;
  }
  return wanted;
}

void NodeRole::Assign(Assignment wanted) {
  wanted.serial = assignment_.serial;
  if (wanted == assignment_) return;
  if (wanted.duty == Duty::kMaster) CheckMayBeMaster(wanted);
  if (wanted.duty != assignment_.duty || wanted.source != assignment_.source) {
    if (wanted.duty == Duty::kMaster) {
      endpoint_.Log(log::Level::kNotice, "Serving as master in epoch {}", wanted.epoch.value());
    } else if (wanted.duty == Duty::kReplica) {
      endpoint_.Log(log::Level::kNotice, "Following {}:{} in epoch {}", wanted.source_address.host,
                    wanted.source_address.port, wanted.epoch.value());
    } else if (wanted.duty == Duty::kStopped) {
      endpoint_.Log(log::Level::kNotice, "Waiting for a role in epoch {}", wanted.epoch.value());
    }
  }
  if (wanted.duty != Duty::kUnmanaged) serves_unbound_ = false;
  if (!wanted.sync) reactor_in_sync_mode_ = false;
  ++wanted.serial;
  assignment_ = std::move(wanted);
  endpoint_.Emit(assignment_);
}

void NodeRole::CheckMayBeMaster(const Assignment& wanted) const {
  if (assignment_.duty == Duty::kMaster) {
    REDOUBT_CHECK(wanted.ensemble == assignment_.ensemble && wanted.epoch == assignment_.epoch);
    return;
  }
  REDOUBT_CHECK(assignment_.duty == Duty::kUnmanaged || reactor_has_stopped());
  REDOUBT_CHECK(durable_.durable() && EpochOf(durable_.state().group()) == wanted.epoch);
  REDOUBT_CHECK(durable_.promised_until() <= endpoint_.now());
}

void NodeRole::UpdateLease() {
  // The reactor may still be kMaster for a moment after the group was removed, and keeps its lease.
  if (!bound() && serves_unbound_) return;
  Lease lease = serving() ? master_->in_sync.CurrentLease()
                          : Lease{.until = kLongAgo, .in_touch_until = kLongAgo};
  lease.hold_limit = serving() ? HoldLimit(group_) : lease_.hold_limit;
  if (std::exchange(lease_, lease) != lease) endpoint_.Emit(lease);
}

bool NodeRole::reactor_has_stopped() const {
  return assignment_.duty == Duty::kStopped && assignment_.epoch == epoch() && reactor_is_current();
}

Duration NodeRole::BusyFor() const {
  const Duration silence = endpoint_.Since(reported_at_);
  return report_ && silence > 2 * kReportInterval ? silence - kReportInterval : Duration::zero();
}

void NodeRole::FillPosition(v1::Position& position) const {
  position.set_data_epoch(report_->data_epoch.value());
  position.set_replication_id(report_->replication_id);
  position.set_offset(report_->offset);
  if (bound()) return;
  position.set_previous_id(report_->previous_id);
  position.set_previous_end(report_->previous_end);
}

v1::NodeStatus::Role NodeRole::reported_role() const {
  if (!report_) return v1::NodeStatus::ROLE_WAITING;
  if (!bound()) {
    return report_->following ? v1::NodeStatus::ROLE_REPLICA : v1::NodeStatus::ROLE_MASTER;
  }
  // Clients are sent here on the strength of this, so the reactor must be ready for them.
  if (serving() && report_->data_epoch == epoch()) return v1::NodeStatus::ROLE_MASTER;
  return assignment_.duty == Duty::kReplica ? v1::NodeStatus::ROLE_REPLICA
                                            : v1::NodeStatus::ROLE_WAITING;
}

v1::ShardStatus::Progress NodeRole::move_progress() const {
  if (!assignment_.move || !report_->slots) return {};
  v1::ShardStatus status;
  maps_.Describe(assignment_, *report_, status);
  return status.progress();
}

void NodeRole::Describe(v1::NodeStatus& status) const {
  status.set_epoch(group_.epoch());
  status.set_version(group_.version());
  status.set_role(reported_role());
  status.set_loading(!report_);
  status.set_ended_epoch(ended_epoch_.value());
  const v1::Stopped* dead = durable_.dead_master();
  if (dead != nullptr && Next(Epoch(dead->served_epoch())) >= epoch())
    *status.mutable_dead_master() = *dead;
  if (!report_) return;
  status.set_busy_ms(ToMillis(BusyFor()));
  FillPosition(*status.mutable_position());
  status.set_priority(report_->priority);
  status.set_zone(report_->zone);
  status.set_unfit(not_promotable());
  status.set_unleased(serving() && lease_.in_touch_until <= endpoint_.now());
  status.set_sync_pending(sync_pending());
  status.set_lacks_replicas(report_->lacks_replicas);
  status.set_link_up(report_->link_up);
  if (report_->slots) maps_.Describe(assignment_, *report_, *status.mutable_shard());
  if (!bound() && report_->following) {
    *status.mutable_following() = MakeAddress(report_->following->host, report_->following->port);
  }
  for (const DataReport::Link& link : report_->links) {
    if (FindMember(group_, link.process.id) == nullptr && link.address.port != 0) {
      *status.add_replicas() = MakeAddress(link.address.host, link.address.port);
    }
  }
}

}  // namespace redoubt::agent
