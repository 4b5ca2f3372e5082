#include "replication/agent/node_role.h"

#include "proto/model/safety_rules.h"

namespace redoubt::agent {
namespace {

constexpr Seconds kVolunteerPause{2};
constexpr Seconds kExitsWithin{3};

// Long enough to ride out a drop or a switchover, and short enough for clients to look elsewhere.
Duration Patience(const v1::Group& group) {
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
      unmanaged_(!waits_for_role && !bound()),
      reported_at_(endpoint.now()) {
  assignment_ = Wanted();
  assignment_.serial = 1;
}

void NodeRole::Learn(uint64_t ensemble, const v1::Group& group) {
  const bool rebinds = ensemble != endpoint_.ensemble();
  if (!rebinds && !IsLater(group, group_.epoch(), group_.version())) return;
  if (rebinds) {
    endpoint_.Log(log::Level::kNotice, "Joining group {} of ensemble {}", group.name(),
                  FormatId(ensemble));
    served_epoch_ = 0;
  }
  if (rebinds || group.epoch() != group_.epoch()) {
    reign_.reset();
    fenced_by_.reset();
    catch_up_.reset();
    donor_ = 0;
  }
  group_ = group;
  confirmed_ = true;
  durable_.Bind(ensemble, group_);

  if (reign_) {
    reign_->keeper.OnGroupChanged();
  } else if (ToProcessId(group_.master()) == assignment_.self) {
    reign_.emplace(endpoint_, group_);
    if (group_.failover().promises_void()) durable_.VoidPromises();
    durable_.Promise(FromMillis(group_.failover().wait_ms()));
    // Nothing is certain after an unclean failover, but this outlasts a lease granted until now.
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
  if (reactor_is_current()) reactor_syncs_ = assignment_.sync;
  maps_.OnReport(assignment_, report);
  reported_at_ = endpoint_.now();
  // A reactor that is still at work has given up its shutdown, perhaps because it could not save.
  if (released_at_ && endpoint_.Since(*released_at_) > kExitsWithin) {
    leave_by_.reset();
    released_at_.reset();
  }
  if (serving() && report.data_epoch == group_.epoch()) {
    reign_->keeper.OnReport(report, reactor_is_current());
  }
}

void NodeRole::OnFence(const v1::Address& from, const v1::Fence& fence) {
  if (fence.group().epoch() != group_.epoch() || !IsFailingOver(group_)) return;
  confirmed_ = true;
  fenced_by_ = from;
  if (!fence.has_catch_up() || catch_up_) return;
  const v1::Fence::CatchUp& order = fence.catch_up();
  if (std::exchange(donor_, order.donor().id()) != order.donor().id()) {
    // A quarter more, for the difference between the donor's clock and ours.
    durable_.Promise(FromMillis(order.promise_ms()) * 5 / 4);
  }
  catch_up_ = order;
  catch_up_deadline_ = endpoint_.now() + CatchUpTimeout(group_);
}

void NodeRole::OnLeaseRequest(const v1::Envelope& envelope) {
  const v1::LeaseRequest& request = envelope.lease_request();
  const bool ended = request.epoch() < group_.epoch();
  if (ended && Enforced(SafetyRule::kFenceRefusesOldEpochs)) {
    v1::Envelope& refusal = endpoint_.ToNode(envelope.from(), group_.name());
    *refusal.mutable_lease_refusal()->mutable_group() = group_;
    return;
  }
  const bool from_master =
      request.epoch() == group_.epoch() && SenderOf(envelope) == ToProcessId(group_.master());
  Duration duration{};
  if (from_master && durable_.durable()) {
    confirmed_ = true;
    duration = std::min(FromMillis(request.duration_ms()), durable_.longest_promise());
    durable_.Promise(duration);
  } else if (ended) {
    duration = FromMillis(request.duration_ms());
  }
  // The record has the address that is known to work; the one in the envelope may be a guess.
  const v1::Member* master = FindMember(group_, envelope.from_id());
  const v1::Address& to = master != nullptr ? master->address() : envelope.from();
  v1::LeaseGrant& grant = *endpoint_.ToNode(to, group_.name()).mutable_lease_grant();
  grant.set_epoch(std::min(request.epoch(), group_.epoch()));
  grant.set_version(group_.version());
  grant.set_master_incarnation(envelope.from_incarnation());
  grant.set_sent_at_ns(request.sent_at_ns());
  grant.set_duration_ms(ToMillis(duration));
  grant.set_busy(BusyFor() > Duration::zero());
  grant.set_unfit(unfit());
}

void NodeRole::OnLeaseGrant(const v1::Envelope& envelope) {
  if (reign_) reign_->keeper.OnGrant(SenderOf(envelope), envelope.lease_grant());
}

void NodeRole::OnStepAside(const v1::StepAside& request) {
  if (serving()) reign_->handover.OnStepAside(request);
}

void NodeRole::OnLeave(Duration timeout) {
  leave_by_ = endpoint_.now() + timeout;
  released_at_.reset();
}

void NodeRole::Step(const SentinelDirectory& sentinels) {
  const v1::Address* leader = sentinels.leader();
  leader_heard_ = leader != nullptr;
  maps_.Step();
  StepRelease();
  StepCatchUp();
  if (reign_) StepReign(leader);
  if (bound()) durable_.AllowPromises(serving() ? Duration::zero() : DownAfter(group_));
  durable_.Flush();
  StepLeave(sentinels);

  SetLease(serving() ? reign_->keeper.LeaseUntil() : kLongAgo);
  Assign(Wanted());

  if (serving() && leader != nullptr) {
    reign_->keeper.Ask(*leader);
    if (reactor_is_current()) reign_->handover.TellIfDrained(*report_, *leader);
  }
  AnswerFence();
}

void NodeRole::StepReign(const v1::Address* leader) {
  if (!reign_->serving && MayBeginServing()) {
    reign_->serving = true;
    served_epoch_ = group_.epoch();
  }
  reign_->keeper.Step(leader != nullptr);
  Handover& handover = reign_->handover;
  handover.Step();
  if (reign_->serving && leader != nullptr && report_->disk_failed &&
      endpoint_.Since(handover.failed_at()) > kVolunteerPause) {
    handover.Volunteer(SwitchoverTimeout(group_));
  }
}

bool NodeRole::MayBeginServing() {
  const bool adopted = assignment_.duty == Duty::kUnmanaged && !group_.has_failover();
  return report_ && !misconfigured() && durable_.durable() && (adopted || reactor_has_stopped()) &&
         endpoint_.Due(durable_.promised_until());
}

void NodeRole::StepCatchUp() {
  if (!catch_up_) return;
  const v1::Position& goal = catch_up_->position();
  const bool reached = report_ && report_->replication_id == goal.replication_id() &&
                       report_->offset >= goal.offset();
  if (reached || !IsFailingOver(group_) || endpoint_.Due(catch_up_deadline_)) catch_up_.reset();
}

// The node first takes the role that the last record gives it, and then keeps that unmanaged.
void NodeRole::StepRelease() {
  if (!bound() || !group_.removed() || !reactor_is_current() || !durable_.durable()) return;
  Assignment wanted = Wanted();
  wanted.serial = assignment_.serial;
  if (wanted != assignment_ || (reign_ && !reign_->serving)) return;
  endpoint_.Log(log::Level::kNotice, "The sentinels no longer monitor group {}", group_.name());
  unmanaged_ = assignment_.duty != Duty::kStopped;
  reign_.reset();
  maps_.Forget();
  durable_.Bind(0, group_);
}

void NodeRole::StepLeave(const SentinelDirectory& sentinels) {
  if (!leave_by_ || released_at_) return;
  if (sentinels.ExpectsLeader() && !endpoint_.Due(*leave_by_)) {
    if (serving() && reign_->handover.Volunteer(*leave_by_ - endpoint_.now())) return;
    // The winner may yet need its answer to the fence, or the end of its stream.
    if (IsFailingOver(group_) && served_epoch_ != 0 && served_epoch_ + 1 == group_.epoch()) return;
  }
  released_at_ = endpoint_.now();
  endpoint_.Emit(MayExit{});
}

void NodeRole::AnswerFence() {
  if (!fenced_by_ || catch_up_ || !durable_.durable() || !reactor_has_stopped()) return;
  v1::Fenced& fenced = *endpoint_.ToSentinel(*fenced_by_, group_.name()).mutable_fenced();
  fenced.set_epoch(group_.epoch());
  FillPosition(*fenced.mutable_position());
  *fenced.mutable_heir_of() = durable_.state().heir_of();
  fenced.set_priority(report_->priority);
  fenced.set_unfit(unfit());
  fenced.set_served_epoch(served_epoch_);
  fenced.set_promise_ms(durable_.PromisedMillis());
  fenced.set_donor(donor_);
  *fenced.mutable_predecessors() = durable_.state().predecessors();
  fenced_by_.reset();
}

Assignment NodeRole::Wanted() const {
  Assignment wanted = WantedDuty();
  maps_.Complete(wanted, reign_ ? reign_->map_generation : 0, leader_heard_);
  return wanted;
}

Assignment NodeRole::WantedDuty() const {
  Assignment wanted{.self = {endpoint_.id(), endpoint_.incarnation()}};
  // Until its binding is on disk and its role is ready, an unmanaged node carries on as it is.
  const bool in_transit = !durable_.durable() || (reign_ && !reign_->serving);
  if (unmanaged_ && (!bound() || (in_transit && !group_.has_failover()))) return wanted;

  wanted.duty = Duty::kStopped;
  if (!bound()) return wanted;
  wanted.ensemble = endpoint_.ensemble();
  wanted.group = group_.name();
  wanted.epoch = group_.epoch();
  if (serving()) {
    wanted.duty = Duty::kMaster;
    wanted.sync = group_.settings().sync();
    wanted.counted = reign_->keeper.Counted();
    wanted.writes_paused = reign_->handover.active();
    return wanted;
  }

  const bool follows = assignment_.duty == Duty::kReplica && assignment_.epoch == wanted.epoch &&
                       assignment_.ensemble == wanted.ensemble;
  if (!confirmed_ || !report_ || !(durable_.durable() || follows)) return wanted;
  const v1::Member* master = FindMember(group_, group_.master().id());
  if (catch_up_) {
    Follow(wanted, catch_up_->donor(), catch_up_->address());
    wanted.catching_up = true;
  } else if (group_.has_stock_master()) {
    Follow(wanted, v1::Process::default_instance(), group_.stock_master());
  } else if (master != nullptr && master->id() != endpoint_.id()) {
    Follow(wanted, group_.master(), master->address());
  }
  return wanted;
}

void NodeRole::Assign(Assignment wanted) {
  wanted.serial = assignment_.serial;
  if (wanted == assignment_) return;
  if (wanted.duty != assignment_.duty || wanted.source != assignment_.source) {
    if (wanted.duty == Duty::kMaster) {
      endpoint_.Log(log::Level::kNotice, "Serving as master in epoch {}", wanted.epoch);
    } else if (wanted.duty == Duty::kReplica) {
      endpoint_.Log(log::Level::kNotice, "Following {}:{} in epoch {}", wanted.source_address.host,
                    wanted.source_address.port, wanted.epoch);
    } else if (wanted.duty == Duty::kStopped) {
      endpoint_.Log(log::Level::kNotice, "Waiting for a role in epoch {}", wanted.epoch);
    }
  }
  if (wanted.duty != Duty::kUnmanaged) unmanaged_ = false;
  if (!wanted.sync) reactor_syncs_ = false;
  ++wanted.serial;
  assignment_ = std::move(wanted);
  endpoint_.Emit(assignment_);
}

void NodeRole::SetLease(MonoTime until) {
  // The reactor may still be kMaster for a moment after the group was released.
  if (!bound() && unmanaged_) return;
  if (std::exchange(lease_until_, until) != until) endpoint_.Emit(Lease{until, Patience(group_)});
}

bool NodeRole::reactor_has_stopped() const {
  return assignment_.duty == Duty::kStopped && assignment_.epoch == group_.epoch() &&
         reactor_is_current();
}

Duration NodeRole::BusyFor() const {
  const Duration silence = endpoint_.Since(reported_at_);
  return report_ && silence > 2 * kReportInterval ? silence - kReportInterval : Duration::zero();
}

void NodeRole::FillPosition(v1::Position& position) const {
  position.set_data_epoch(report_->data_epoch);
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
  if (serving() && report_->data_epoch == group_.epoch()) return v1::NodeStatus::ROLE_MASTER;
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
  if (!report_) return;
  status.set_busy_ms(ToMillis(BusyFor()));
  FillPosition(*status.mutable_position());
  status.set_priority(report_->priority);
  status.set_unfit(unfit());
  status.set_unleased(serving() && lease_until_ <= endpoint_.now());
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
