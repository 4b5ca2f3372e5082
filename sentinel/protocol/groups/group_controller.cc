#include "sentinel/protocol/groups/group_controller.h"

#include <tuple>

#include "sentinel/protocol/groups/group_membership.h"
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
    order_ = Order{.epoch = group_.epoch(), .target = envelope.drained().target(), .drained = true};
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
  if (!command.force() && (IsFailingOver(group_) || (order_ && order_->epoch == group_.epoch()))) {
    return Error("INPROG Failover already in progress");
  }
  // Force is for when nothing else works: a switchover that can be clean stays clean.
  const v1::Member* clean = target != nullptr ? target : BestSuccessor();
  if (has_master && clean != nullptr && MayLead(*clean) && HasMastersData(*clean)) {
    order_ = Order{.epoch = group_.epoch(),
                   .target = clean->id(),
                   .attempt = endpoint_.NewId(),
                   .deadline = endpoint_.now() + SwitchoverTimeout(group_)};
    return Ok();
  }
  const auto& members = group_.members();
  const auto may_lead = [&](const v1::Member& member) { return MayLead(member); };
  const bool possible =
      target != nullptr
          ? MayLead(*target)
          : group_.epoch() == 0 || std::any_of(members.begin(), members.end(), may_lead);
  if (!command.force() || !possible) return Error("NOGOODSLAVE No suitable replica to promote");
  order_ = Order{.epoch = group_.epoch(),
                 .target = target != nullptr ? target->id() : 0,
                 .forced = true,
                 .deadline = endpoint_.now() + SwitchoverTimeout(group_)};
  return Ok();
}

std::optional<v1::Group> GroupController::Step() {
  waiting_for_.clear();
  if (order_ && order_->epoch != group_.epoch()) order_.reset();
  if (round_ && (round_->epoch() != group_.epoch() || !IsFailingOver(group_))) round_.reset();
  if (group_.removed()) return std::nullopt;
  if (group_.epoch() == 0) {
    if (order_ && endpoint_.Due(order_->deadline)) order_.reset();
    return Adopt(endpoint_, watch_, order_.has_value(), endpoint_.Since(began_at_), waiting_for_);
  }

  std::optional<v1::Group> next = NoteFarewells();
  if (next) return next;
  if (IsFailingOver(group_)) {
    next = StepFailover();
  } else {
    next = StepOrder();
    if (!next) next = StepHealth();
    if (!next) next = ApplyChangeSet();
    RepointStockReplicas();
  }
  return next ? next : UpdateMembers(endpoint_, watch_);
}

// The word of a process in the set goes into the record before it is answered. Any other only has
// to be kept from winning.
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
      watch_.ToMember(*member).mutable_farewell();
  }
  return std::nullopt;
}

std::optional<v1::Group> GroupController::StepFailover() {
  if (order_) {
    v1::Group next = group_;
    next.mutable_failover()->set_forced(true);
    next.mutable_failover()->set_target(order_->target);
    order_.reset();
    return next;
  }
  if (!round_) round_.emplace(endpoint_, watch_);
  std::optional<v1::Group> next = round_->Step();
  if (next) {
    news_.AnnounceReplica("+selected-slave", *MasterAddress(*next), true);
    repoint_at_ = kLongAgo;
  } else {
    waiting_for_ = round_->waiting_for();
  }
  return next;
}

std::optional<v1::Group> GroupController::StepOrder() {
  if (!order_) return std::nullopt;
  if (order_->drained) return BeginFailover("the master has stepped aside", true);
  if (order_->forced || watch_.MasterIsOutOfReach())
    return BeginFailover("an operator asks for it", false);
  if (endpoint_.Due(order_->deadline)) {
    news_.Announce("-failover-abort-slave-timeout");
    if (order_->pause_serial != 0) watch_.SendProbe(group_.stock_master(), {{"CLIENT", "UNPAUSE"}});
    order_.reset();
  } else if (group_.has_stock_master()) {
    if (StockMasterHasDrained()) return BeginFailover("the stock master is paused", true);
  } else if (endpoint_.Beat(order_->nudge_at, Millis(50))) {
    v1::StepAside& request =
        *watch_.ToMember(*FindMember(group_, group_.master().id())).mutable_step_aside();
    request.set_epoch(group_.epoch());
    request.set_target(order_->target);
    request.set_attempt(order_->attempt);
  }
  return std::nullopt;
}

bool GroupController::StockMasterHasDrained() {
  const CandidateAddress* master = watch_.FindCandidateAddress(group_.stock_master());
  const NodeHealth* target = watch_.Find(order_->target);
  if (master == nullptr || target == nullptr) return false;
  // Only the answer to a probe that carried the pause shows that the pause is in force.
  const bool paused = order_->pause_serial != 0 && master->probe_serial == order_->pause_serial;
  if (paused && master->info) order_->stock_offset = master->info->offset;
  if (order_->stock_offset) {
    if (target->status.link_up() && target->status.position().offset() >= *order_->stock_offset) {
      return true;
    }
    if (endpoint_.Beat(order_->nudge_at, Millis(10))) watch_.PingNow();
  } else if (endpoint_.Beat(order_->nudge_at, Millis(250))) {
    order_->pause_serial = watch_.SendProbe(
        group_.stock_master(), {{"CLIENT", "PAUSE", std::string(kStockPauseMillis), "WRITE"}});
  }
  return false;
}

std::optional<v1::Group> GroupController::StepHealth() {
  if (MasterHasRestarted()) return BeginFailover("the master has restarted", false);
  if (!watch_.ObjectivelyDown()) return std::nullopt;
  if (HasSuccessor()) return BeginFailover("the master is down", false);
  // Deposing it would gain nothing, and would stop it from changing the set if it is only cut off.
  waiting_for_ =
      "the master to come back, as no in-sync replica can take over; `redoubtctl failover --force` "
      "promotes another node, and may lose data";
  return std::nullopt;
}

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

// To a master whose host has gone deaf, or whose RESP port is blocked, all replicas look dead. Once
// they were dropped, none could replace it. So the request is ignored until the master is seen to
// be well; such a master asks again.
bool GroupController::MayLeaveMasterAlone() {
  if (!watch_.MasterIsInTouch()) return false;
  const bool replaceable = std::ranges::any_of(group_.in_sync(), [&](const v1::Process& process) {
    return process.id() != group_.master().id() && watch_.IsUp(process.id());
  });
  return !replaceable || watch_.MastersPortIsSettled();
}

void GroupController::RepointStockReplicas() {
  const v1::Address* master = MasterAddress(group_);
  if (group_.stock_replicas().empty() || master == nullptr || watch_.MasterIsOutOfReach() ||
      !SameAddress(*master, news_.master_address()) || !endpoint_.Beat(repoint_at_, Seconds(1))) {
    return;
  }
  for (const v1::Address& address : group_.stock_replicas()) {
    const CandidateAddress* lead = watch_.FindCandidateAddress(address);
    if (lead == nullptr || !lead->is_stock() || lead->down) continue;
    const std::optional<v1::Address>& following = lead->info->following;
    // The master may list one that knows it by another name.
    const bool attached = lead->info->link_up && watch_.IsRecent(lead->listed_at) && following &&
                          following->port() == master->port();
    if (attached || (following && SameAddress(*following, *master))) continue;
    news_.AnnounceReplica(following ? "+slave-reconf-sent" : "+convert-to-slave", address);
    watch_.SendProbe(address, {{"REPLICAOF", master->host(), std::to_string(master->port())},
                               {"CLIENT", "KILL", "TYPE", "normal"},
                               {"CLIENT", "KILL", "TYPE", "pubsub"},
                               {"CLIENT", "UNPAUSE"},
                               {"CONFIG", "REWRITE"}});
  }
}

v1::Group GroupController::BeginFailover(std::string_view reason, bool planned) {
  endpoint_.Log(log::Level::kWarning, "Failing over {}: {}", group_.name(), reason);
  v1::Group next = group_;
  next.set_epoch(group_.epoch() + 1);
  next.clear_master();
  next.clear_stock_master();
  if (group_.has_stock_master()) *next.add_stock_replicas() = group_.stock_master();
  v1::Failover& failover = *next.mutable_failover();
  failover.Clear();
  if (!watch_.MasterHasServed()) failover.set_wait_ms(group_.failover().wait_ms());
  failover.set_planned(planned);
  failover.set_old_master(group_.master().id());
  const v1::Address* old_address = MasterAddress(group_);
  *failover.mutable_old_address() = old_address != nullptr ? *old_address : news_.master_address();
  if (order_) {
    failover.set_target(order_->target);
    failover.set_forced(order_->forced);
  }
  return next;
}

bool GroupController::MasterHasRestarted() const {
  if (!group_.has_master()) return false;
  if (FindMember(group_, group_.master().id()) == nullptr) return true;
  const NodeHealth& contact = *watch_.Find(group_.master().id());
  return watch_.IsCurrent(contact) && contact.incarnation != group_.master().incarnation();
}

bool GroupController::HasSuccessor() const {
  // A master that still answers somebody is replaced only by a node that would fare better.
  if (watch_.IsUp(group_.master().id())) {
    return std::ranges::any_of(group_.members(), [&](const v1::Member& member) {
      return MayLead(member) && HasMastersData(member) && !watch_.IsShunned(member.id());
    });
  }
  bool holder = group_.settings().unclean_failover();
  bool leader = false;
  for (const v1::Member& member : group_.members()) {
    if (member.id() == group_.master().id() || !watch_.IsUp(member.id())) continue;
    holder = holder || HasMastersData(member);
    leader = leader || member.priority() != 0;
  }
  return holder && leader;
}

bool GroupController::MayLead(const v1::Member& member) const {
  return member.id() != group_.master().id() && member.priority() != 0 &&
         watch_.IsUp(member.id()) && !watch_.Find(member.id())->status.unfit();
}

bool GroupController::HasMastersData(const v1::Member& member) const {
  if (!group_.has_stock_master()) return FindInSync(group_, member.id()) != nullptr;
  return watch_.Find(member.id())->status.position().data_epoch() == group_.epoch();
}

const v1::Member* GroupController::BestSuccessor() const {
  const auto rank = [&](const v1::Member& member) {
    return std::tuple(watch_.IsShunned(member.id()), member.priority(),
                      ~watch_.Find(member.id())->status.position().offset(), member.id());
  };
  const v1::Member* best = nullptr;
  for (const v1::Member& member : group_.members()) {
    if (!MayLead(member) || !HasMastersData(member)) continue;
    if (best == nullptr || rank(member) < rank(*best)) best = &member;
  }
  return best;
}

}  // namespace redoubt::sentinel
