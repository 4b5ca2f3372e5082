#include "sentinel/protocol/groups/group_controller.h"

#include <tuple>

#include "common/check.h"
#include "sentinel/protocol/groups/adoption.h"
#include "sentinel/protocol/groups/group_membership.h"
#include "sentinel/protocol/groups/surplus_members.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

// Longer than any switchover, so that a stock master stays paused until it has been demoted.
constexpr std::string_view kStockPauseMillis = "15000";

}  // namespace

void GroupController::OnEnvelope(const v1::Envelope& envelope) {
  if (envelope.has_fenced()) {
    if (round_) round_->OnFenced(envelope);
    return;
  }
  const v1::Process sender = MakeProcess(envelope.from_id(), envelope.from_incarnation());
  if (envelope.has_farewell() && FindMember(group_, sender.id()) != nullptr) {
    v1::Stopped& stopped = farewells_[sender.id()];
    *stopped.mutable_process() = sender;
    stopped.set_served_epoch(envelope.farewell().served_epoch());
  }
  if (!SameProcess(sender, group_.master())) return;
  if (envelope.has_change_set()) change_ = envelope.change_set();
  if (envelope.has_drained() && envelope.drained().epoch() == group_.epoch()) {
    request_ = FailoverRequest{
        .epoch = group_.epoch(), .target = envelope.drained().target(), .drained = true};
  }
}

Status GroupController::FailOver(const v1::Command::FailOver& command) {
  const v1::Member* target = nullptr;
  if (!command.target().empty()) {
    for (const v1::Member& member : group_.members()) {
      if (Names(command.target(), member.id(), member.address())) target = &member;
    }
    if (target == nullptr) return Error("ERR No such node in that group");
    if (target->id() == group_.master().id()) return Error("ERR That node is the master already");
  }
  const bool has_master = group_.epoch() != 0 && !IsFailingOver(group_);
  if (!command.force() &&
      (IsFailingOver(group_) || (request_ && request_->epoch == group_.epoch()))) {
    return Error("INPROG Failover already in progress");
  }
  // Force is for when nothing else works: a switchover that can be clean stays clean.
  const v1::Member* clean = target != nullptr ? target : BestSuccessor();
  if (has_master && clean != nullptr && IsPromotable(*clean) && HasMastersData(*clean)) {
    request_ = FailoverRequest{.epoch = group_.epoch(),
                               .target = clean->id(),
                               .attempt = endpoint_.NewId(),
                               .deadline = endpoint_.now() + SwitchoverTimeout(group_)};
    return Ok();
  }
  const auto& members = group_.members();
  const auto promotable = [&](const v1::Member& member) { return IsPromotable(member); };
  const bool possible =
      target != nullptr
          ? IsPromotable(*target)
          : group_.epoch() == 0 || std::any_of(members.begin(), members.end(), promotable);
  if (!command.force() || !possible) return Error("NOGOODSLAVE No suitable replica to promote");
  request_ = FailoverRequest{.epoch = group_.epoch(),
                             .target = target != nullptr ? target->id() : 0,
                             .forced = true,
                             .deadline = endpoint_.now() + SwitchoverTimeout(group_)};
  return Ok();
}

std::optional<v1::Group> GroupController::Step() {
  waiting_for_.clear();
  if (request_ && request_->epoch != group_.epoch()) request_.reset();
  if (round_ && (round_->epoch() != group_.epoch() || !IsFailingOver(group_))) round_.reset();
  if (group_.removed()) return std::nullopt;
  if (group_.epoch() == 0) {
    if (request_ && endpoint_.Due(request_->deadline)) request_.reset();
    return Adopt(endpoint_, monitor_, request_.has_value(), endpoint_.Since(began_at_),
                 waiting_for_);
  }

  std::optional<v1::Group> next = NoteFarewells();
  if (next) return next;
  if (IsFailingOver(group_)) {
    next = StepFailover();
  } else {
    next = StepRequest();
    if (!next) next = StepHealth();
    if (!next) next = EndWinnersWait();
    if (!next) next = ApplyChangeSet();
    if (!next) next = ForgetSurplusMember(endpoint_, monitor_);
    RepointStockReplicas();
  }
  return next ? next : UpdateMembers(endpoint_, monitor_);
}

// A node that is about to exit sends a Farewell. From an in-sync process, that is the proof that a
// later failover may need (see fencing.h), so it is committed to the record before it is answered
// and the process goes. Any other process only has to be kept from winning.
std::optional<v1::Group> GroupController::NoteFarewells() {
  const auto in_set = [&](const v1::Stopped& stopped) {
    const v1::Process* entry = FindInSync(group_, stopped.process().id());
    return entry != nullptr && SameProcess(*entry, stopped.process());
  };
  for (; !farewells_.empty(); farewells_.erase(farewells_.begin())) {
    const auto& [id, stopped] = *farewells_.begin();
    if (in_set(stopped) && FindStopped(group_, stopped.process()) == nullptr) {
      v1::Group next = group_;
      EraseIf(next.mutable_stopped(), std::not_fn(in_set));
      *next.add_stopped() = stopped;
      return next;
    }
    if (round_) round_->OnFarewell(stopped.process());
    if (const v1::Member* member = FindMember(group_, id))
      monitor_.ToMember(*member).mutable_farewell();
  }
  return std::nullopt;
}

// Runs the round that finds a master for the current epoch. A request that arrives meanwhile is a
// forced one. It is committed first, so that the next leader knows of it too.
std::optional<v1::Group> GroupController::StepFailover() {
  if (request_) {
    v1::Group next = group_;
    next.mutable_failover()->set_forced(true);
    next.mutable_failover()->set_target(request_->target);
    request_.reset();
    return next;
  }
  if (!round_) round_.emplace(endpoint_, monitor_);
  std::optional<v1::Group> next = round_->Step();
  if (next) {
    events_.AnnounceReplica("+selected-slave", *MasterAddress(*next), true);
    repoint_at_ = kLongAgo;
  } else {
    waiting_for_ = round_->waiting_for();
  }
  return next;
}

// Works on a requested switchover: it asks the master to step aside, and begins the failover once
// the master has drained its writes to the target.
std::optional<v1::Group> GroupController::StepRequest() {
  if (!request_) return std::nullopt;
  if (request_->drained) return BeginFailover("the master has stepped aside", true);
  if (request_->forced || monitor_.MasterIsOutOfReach())
    return BeginFailover("an operator asks for it", false);
  if (endpoint_.Due(request_->deadline)) {
    events_.Announce("-failover-abort-slave-timeout");
    if (request_->pause_serial != 0)
      monitor_.SendProbe(group_.stock_master(), {{"CLIENT", "UNPAUSE"}});
    request_.reset();
  } else if (group_.has_stock_master()) {
    if (StockMasterHasDrained()) return BeginFailover("the stock master is paused", true);
  } else if (endpoint_.Beat(request_->resend_at, Millis(50))) {
    v1::StepAside& step_aside =
        *monitor_.ToMember(*FindMember(group_, group_.master().id())).mutable_step_aside();
    step_aside.set_epoch(group_.epoch());
    step_aside.set_target(request_->target);
    step_aside.set_attempt(request_->attempt);
  }
  return std::nullopt;
}

bool GroupController::StockMasterHasDrained() {
  const CandidateAddress* master = monitor_.FindCandidateAddress(group_.stock_master());
  const NodeHealth* target = monitor_.Find(request_->target);
  if (master == nullptr || target == nullptr) return false;
  // Only the answer to a probe that carried the pause shows that the pause is in force.
  const bool paused = request_->pause_serial != 0 && master->probe_serial == request_->pause_serial;
  if (paused && master->info) request_->stock_offset = master->info->offset;
  if (request_->stock_offset) {
    if (target->status.link_up() && target->status.position().offset() >= *request_->stock_offset) {
      return true;
    }
    if (endpoint_.Beat(request_->resend_at, Millis(10))) monitor_.PingNow();
  } else if (endpoint_.Beat(request_->resend_at, Millis(250))) {
    request_->pause_serial = monitor_.SendProbe(
        group_.stock_master(), {{"CLIENT", "PAUSE", std::string(kStockPauseMillis), "WRITE"}});
  }
  return false;
}

// Begins a failover if the master needs one. A master that has restarted may have less data than it
// acknowledged, so it does not simply carry on: it is fenced and compared like any other node.
std::optional<v1::Group> GroupController::StepHealth() {
  if (MasterHasRestarted()) return BeginFailover("the master has restarted", false);
  if (!monitor_.ObjectivelyDown()) return std::nullopt;
  if (HasSuccessor()) return BeginFailover("the master is down", false);
  // With no successor, a failover would gain nothing. And if the master is only cut off, a new
  // epoch would keep it from changing the in-sync set when it is back in touch.
  waiting_for_ =
      "the master to come back, as no in-sync replica can take over; `redoubtctl failover --force` "
      "promotes another node, and may lose data";
  return std::nullopt;
}

// The news that the old master has stopped may come after the winner was chosen, as it does when
// that node restarts. With a long lease, the winner would otherwise wait many seconds for nothing.
std::optional<v1::Group> GroupController::EndWinnersWait() {
  const v1::Failover& failover = group_.failover();
  if (!group_.has_master() || !monitor_.LastMasterHasEnded() || monitor_.MasterHasServed() ||
      !group_.has_failover() || failover.promises_void() || failover.unclean()) {
    return std::nullopt;
  }
  v1::Group next = group_;
  next.mutable_failover()->set_promises_void(true);
  next.mutable_failover()->clear_wait_ms();
  return next;
}

// Applies the master's request to change the in-sync set. It is a compare-and-set on the group's
// epoch and version, so that a late request, or one from a deposed master, changes nothing.
std::optional<v1::Group> GroupController::ApplyChangeSet() {
  const std::optional<v1::ChangeSet> change = std::exchange(change_, std::nullopt);
  if (!change || change->epoch() != group_.epoch() || change->version() != group_.version()) {
    return std::nullopt;
  }
  v1::Group next = group_;
  next.clear_in_sync();
  *next.add_in_sync() = group_.master();
  for (const v1::Process& process : change->in_sync()) {
    if (FindMember(group_, process.id()) != nullptr && FindInSync(next, process.id()) == nullptr) {
      *next.add_in_sync() = process;
    }
  }
  if (next.in_sync_size() == 1 && !MayLeaveMasterAlone()) return std::nullopt;
  return next;
}

// Whether the master may drop its last replica from the in-sync set. If the master's host receives
// nothing, or its RESP port is blocked, all replicas look dead to it although the fault is its own.
// Once they were dropped, none could replace it. So the request is ignored until the sentinels see
// that the master is well. A healthy master simply asks again.
bool GroupController::MayLeaveMasterAlone() {
  if (!monitor_.HearsMasterAndMajority()) return false;
  const bool replaceable = std::ranges::any_of(group_.in_sync(), [&](const v1::Process& process) {
    return process.id() != group_.master().id() && monitor_.IsUp(process.id());
  });
  return !replaceable || monitor_.MastersPortIsSettled();
}

void GroupController::RepointStockReplicas() {
  const v1::Address* master = MasterAddress(group_);
  if (group_.stock_replicas().empty() || master == nullptr || monitor_.MasterIsOutOfReach() ||
      !SameAddress(*master, events_.master_address()) || !endpoint_.Beat(repoint_at_, Seconds(1))) {
    return;
  }
  for (const v1::Address& address : group_.stock_replicas()) {
    const CandidateAddress* candidate = monitor_.FindCandidateAddress(address);
    if (candidate == nullptr || !candidate->is_stock() || candidate->down) continue;
    const std::optional<v1::Address>& following = candidate->info->following;
    // A replica may know the master by another host name. It counts as attached if the master lists
    // it.
    const bool attached = candidate->info->link_up && monitor_.IsRecent(candidate->listed_at) &&
                          following && following->port() == master->port();
    if (attached || (following && SameAddress(*following, *master))) continue;
    events_.AnnounceReplica(following ? "+slave-reconf-sent" : "+convert-to-slave", address);
    monitor_.SendProbe(address, {{"REPLICAOF", master->host(), std::to_string(master->port())},
                                 {"CLIENT", "KILL", "TYPE", "normal"},
                                 {"CLIENT", "KILL", "TYPE", "pubsub"},
                                 {"CLIENT", "UNPAUSE"},
                                 {"CONFIG", "REWRITE"}});
  }
}

// Returns the group with the next epoch and no master. The in-sync set stays as it is, since it
// tells the failover which nodes have the data.
v1::Group GroupController::BeginFailover(std::string_view reason, bool planned) {
  REDOUBT_CHECK(!IsFailingOver(group_));
  endpoint_.Log(log::Level::kWarning, "Failing over {}: {}", group_.name(), reason);
  v1::Group next = group_;
  next.set_epoch(group_.epoch() + 1);
  next.clear_master();
  next.clear_stock_master();
  if (group_.has_stock_master()) *next.add_stock_replicas() = group_.stock_master();
  v1::Failover& failover = *next.mutable_failover();
  failover.Clear();
  // A master that was never seen to serve may still be waiting for the leases of the one before it.
  // Its successor must wait for those too.
  if (!monitor_.MasterHasServed()) failover.set_wait_ms(group_.failover().wait_ms());
  failover.set_planned(planned);
  failover.set_old_master(group_.master().id());
  const v1::Address* old_address = MasterAddress(group_);
  *failover.mutable_old_address() =
      old_address != nullptr ? *old_address : events_.master_address();
  if (request_) {
    failover.set_target(request_->target);
    failover.set_forced(request_->forced);
  }
  return next;
}

bool GroupController::MasterHasRestarted() const {
  if (!group_.has_master()) return false;
  if (FindMember(group_, group_.master().id()) == nullptr) return true;
  const NodeHealth& health = *monitor_.Find(group_.master().id());
  return monitor_.IsCurrent(health) && health.incarnation != group_.master().incarnation();
}

bool GroupController::HasSuccessor() const {
  // A master that still answers some sentinel is replaced only by a node that the quorum can reach.
  // Otherwise the new master would be found down in its turn. The same goes for a master that has
  // crashed but has not been silent for `down-after`: only a clean failover begins that early.
  if (monitor_.IsUp(group_.master().id())) {
    return std::ranges::any_of(group_.members(), [&](const v1::Member& member) {
      return IsPromotable(member) && HasMastersData(member) &&
             !monitor_.IsUnreachableByQuorum(member.id());
    });
  }
  bool has_data = group_.settings().unclean_failover();
  bool has_promotable = false;
  for (const v1::Member& member : group_.members()) {
    if (member.id() == group_.master().id() || !monitor_.IsUp(member.id())) continue;
    has_data = has_data || HasMastersData(member);
    has_promotable = has_promotable || member.priority() != 0;
  }
  return has_data && has_promotable;
}

bool GroupController::IsPromotable(const v1::Member& member) const {
  return member.id() != group_.master().id() && member.priority() != 0 &&
         monitor_.IsResponsive(member.id()) && !monitor_.Find(member.id())->status.unfit();
}

// This goes by the node's id alone. Whether it has restarted and lost the data since is found out
// by the fence; see FailoverRound::HasInSyncData.
bool GroupController::HasMastersData(const v1::Member& member) const {
  if (!group_.has_stock_master()) return FindInSync(group_, member.id()) != nullptr;
  return monitor_.Find(member.id())->status.position().data_epoch() == group_.epoch();
}

// Picks the target of a switchover for which the operator named none. It prefers a node that the
// quorum can reach, then the lowest `replica-priority`, then the highest offset, then the lowest
// id.
const v1::Member* GroupController::BestSuccessor() const {
  const auto rank = [&](const v1::Member& member) {
    return std::tuple(monitor_.IsUnreachableByQuorum(member.id()), member.priority(),
                      ~monitor_.Find(member.id())->status.position().offset(), member.id());
  };
  const v1::Member* best = nullptr;
  for (const v1::Member& member : group_.members()) {
    if (!IsPromotable(member) || !HasMastersData(member)) continue;
    if (best == nullptr || rank(member) < rank(*best)) best = &member;
  }
  return best;
}

}  // namespace redoubt::sentinel
