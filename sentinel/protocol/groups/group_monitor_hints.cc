// The part of GroupMonitor that learns of a crash sooner than silence would show it.
//
// There are two kinds of news. A *hint* is a refused connection. It is this sentinel's vote that
// the node is down, and so may start a failover, which is always safe. But a firewall, a proxy or a
// moved address refuses connections just as well, so a hint shortens no wait that safety depends
// on, and IsUp does not heed it. A *proof of death* comes from a witness: a sentinel on the
// master's host (proto/model/witness_file.h), or the node itself after a restart. It needs no
// quorum, and it may spare the winner the wait for the lease.
#include "proto/model/safety_rules.h"
#include "sentinel/protocol/groups/fencing.h"
#include "sentinel/protocol/groups/group_monitor.h"

namespace redoubt::sentinel {

void GroupMonitor::OnPortClosed(const v1::Address& address) {
  if (!GroupUses(group(), Feature::kQuickFailover)) return;
  for (const v1::Member& member : group().members()) {
    if (!SameAddress(member.address(), address)) continue;
    std::optional<MonoTime>& since = nodes_[member.id()].port_closed_since;
    if (!since) since = endpoint_.now();
    if (member.id() == group().master().id() && !Enforced(SafetyRule::kHintIsNoProof)) {
      ended_epoch_ = group().epoch();
    }
  }
}

void GroupMonitor::OnDeath(const v1::Stopped& master) {
  if (!GroupUses(group(), Feature::kQuickFailover) || !IsNews(master)) return;
  // A winner that dies while it waits has not outlasted the leases of the master before it. So
  // what has ended is the epoch in which it last served, and not the one that it had won.
  const bool won = SameProcess(master.process(), group().master());
  const bool trusts_the_title = won && !Enforced(SafetyRule::kVoidOnlyAfterServing);
  ended_epoch_ = std::max(ended_epoch_, trusts_the_title ? group().epoch() : master.served_epoch());

  if (death_ && (SameProcess(death_->process(), master.process()) ||
                 SameProcess(death_->process(), group().master()))) {
    return;
  }
  death_ = master;
  endpoint_.Log(log::Level::kNotice, "A witness has proof that master {} of {} is dead",
                FormatId(master.process().id()), name());
  peers_.SendHelloNow();
}

// A death matters until another master has served.
bool GroupMonitor::IsNews(const v1::Stopped& death) const {
  if (group().has_master() && SameProcess(death.process(), group().master())) return true;
  return death.served_epoch() != 0 && death.served_epoch() + 1 == group().epoch() &&
         !MasterHasServed();
}

// An epoch's number means something only within this group, as this ensemble knows it.
void GroupMonitor::NoteEndedMasters(const v1::Envelope& envelope) {
  const v1::NodeStatus& status = envelope.status();
  if (envelope.ensemble() != endpoint_.ensemble() || !status.belongs_to().empty() ||
      status.epoch() != group().epoch() || FindMember(group(), envelope.from_id()) == nullptr) {
    return;
  }
  if (status.has_dead_master()) OnDeath(status.dead_master());
  if (GroupUses(group(), Feature::kQuickFailover)) {
    ended_epoch_ = std::max(ended_epoch_, status.ended_epoch());
  }
}

void GroupMonitor::OnNewMaster() {
  // The leader has just heard from it, so a refusal from before that is out of date.
  if (const auto found = nodes_.find(group().master().id()); found != nodes_.end()) {
    found->second.port_closed_since.reset();
  }
  endpoint_.Emit(WatchMaster{name(), group().master()});
}

bool GroupMonitor::MasterIsDead() const {
  if (!group().has_master()) return false;
  if (death_ && SameProcess(death_->process(), group().master())) return true;
  return FindStopped(group(), group().master()) != nullptr &&
         GroupUses(group(), Feature::kQuickFailover);
}

bool GroupMonitor::SeemsGone(uint64_t member) const {
  const NodeHealth* health = Find(member);
  if (health == nullptr) return false;
  if (death_ && SameProcess(death_->process(), MakeProcess(member, health->incarnation))) {
    return true;
  }
  // An answer since the refusal has come through a relay.
  return health->port_closed_since && health->answered_at <= *health->port_closed_since;
}

}  // namespace redoubt::sentinel
