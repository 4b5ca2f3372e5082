#include "sentinel/protocol/groups/group_events.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {

GroupEvents::GroupEvents(SentinelEndpoint& endpoint, const GroupMonitor& monitor)
    : endpoint_(endpoint),
      monitor_(monitor),
      group_(monitor.group()),
      master_address_(monitor.entry().address()),
      epoch_(group_.epoch()) {
  if (const v1::Address* address = MasterAddress(group_)) {
    master_address_ = *address;
    master_id_ = group_.master().id();
    master_epoch_ = group_.epoch();
  } else if (group_.failover().has_old_address()) {
    master_address_ = group_.failover().old_address();
    master_id_ = group_.failover().old_master();
  }
}

void GroupEvents::Step(bool leading) {
  if (group_.removed()) return;
  AnnounceMasterHealth();
  AnnounceEpoch(leading);
  SwitchMaster(leading);
  AnnounceReplicas();
}

void GroupEvents::AnnounceEpoch(bool leading) {
  if (std::exchange(epoch_, group_.epoch()) == group_.epoch() || epoch_ == 0) return;
  winner_known_at_.reset();
  endpoint_.Announce("+new-epoch", std::to_string(epoch_), monitor_.name(), true);
  // The leader publishes the next two events only now, so that they follow +odown even if the other
  // sentinels' votes alone made the quorum.
  if (!leading || !IsFailingOver(group_)) return;
  Announce("+try-failover");
  Announce("+elected-leader");
}

void GroupEvents::SwitchMaster(bool leading) {
  if (group_.epoch() == 0) {
    master_address_ = monitor_.entry().address();
    master_id_ = master_epoch_ = 0;
    return;
  }
  const v1::Address* address = MasterAddress(group_);
  if (address == nullptr) return;
  const bool new_epoch = master_epoch_ != group_.epoch();
  if (new_epoch ? !MasterIsReady() : SameAddress(*address, master_address_)) return;

  const bool failed_over = new_epoch && group_.has_failover();
  const bool moved = !SameAddress(*address, master_address_);
  if (failed_over && leading) {
    AnnounceReplica("+promoted-slave", *address, true);
    Announce("+failover-end");
  }
  if (failed_over && group_.failover().unclean()) Announce("+unclean-failover");
  const v1::Address old = std::exchange(master_address_, *address);
  master_id_ = group_.master().id();
  master_epoch_ = group_.epoch();
  endpoint_.MarkChanged();
  if (!moved) return AnnounceMasterHealth();

  down_ = objectively_down_ = false;
  endpoint_.Announce("+switch-master",
                     fmt::format("{} {} {} {} {}", monitor_.name(), old.host(), old.port(),
                                 address->host(), address->port()),
                     monitor_.name(), true);
  endpoint_.Emit(MasterSwitched{monitor_.name(), old, *address, leading});
  // Every replica is announced again under its new master, because some clients act only on that.
  replicas_.clear();
}

bool GroupEvents::MasterIsReady() {
  if (group_.has_stock_master()) return true;
  const NodeHealth* health = monitor_.Find(group_.master().id());
  if (health->status.role() == v1::NodeStatus::ROLE_MASTER &&
      health->status.epoch() == group_.epoch()) {
    return true;
  }
  if (!winner_known_at_) winner_known_at_ = endpoint_.now();
  return health->down && endpoint_.Due(*winner_known_at_ + DownAfter(group_));
}

bool GroupEvents::MasterIsDown() const {
  if (master_epoch_ == group_.epoch()) return monitor_.master_down();
  // A quorum has found it down or gone, perhaps a moment before this sentinel would have.
  if (group_.has_failover() && !group_.failover().planned()) return true;
  if (master_id_ != 0) return !monitor_.IsResponsive(master_id_);
  const CandidateAddress* candidate = monitor_.FindCandidateAddress(master_address_);
  return candidate != nullptr && candidate->down;
}

void GroupEvents::AnnounceMasterHealth() {
  if (const bool down = MasterIsDown(); std::exchange(down_, down) != down) {
    Announce(down ? "+sdown" : "-sdown");
  }
  // The old master is reported as down until its successor serves. A follower may learn of the
  // failover before it has seen the votes, so an unplanned failover counts as a quorum.
  const bool deposed = master_epoch_ != group_.epoch();
  const bool agreed =
      down_ && (deposed ? !group_.failover().planned() : monitor_.ObjectivelyDown());
  if (std::exchange(objectively_down_, agreed) == agreed) return;
  if (!agreed) return Announce("-odown");
  const uint32_t quorum = group_.settings().quorum();
  Announce("+odown", fmt::format(" #quorum {}/{}", std::max(monitor_.DownVotes(), quorum), quorum));
}

void GroupEvents::AnnounceReplicas() {
  for (Replica& replica : replicas_) replica.listed = false;
  for (const v1::Member& member : group_.members()) {
    const bool down =
        !monitor_.IsResponsive(member.id()) || monitor_.Find(member.id())->data_port_dead;
    UpdateReplica(member.id(), member.address(), down);
  }
  for (const v1::Address& address : group_.stock_replicas()) {
    const CandidateAddress* candidate = monitor_.FindCandidateAddress(address);
    UpdateReplica(0, address, candidate != nullptr && candidate->down);
  }
  if (std::erase_if(replicas_, [](const Replica& replica) { return !replica.listed; }) != 0) {
    endpoint_.MarkChanged();
  }
}

void GroupEvents::UpdateReplica(uint64_t id, const v1::Address& address, bool down) {
  if ((id != 0 && id == master_id_) || SameAddress(address, master_address_)) return;
  // A new group's master is no replica, even while clients are still sent to another address.
  if (id != 0 && id == group_.master().id() && !group_.has_failover()) return;
  auto replica = std::find_if(replicas_.begin(), replicas_.end(), [&](const Replica& each) {
    return each.id == id && SameAddress(each.address, address);
  });
  if (replica == replicas_.end()) {
    replica = replicas_.insert(replica, Replica{id, address});
    AnnounceReplica("+slave", address);
  }
  replica->listed = true;
  if (std::exchange(replica->down, down) != down) {
    AnnounceReplica(down ? "+sdown" : "-sdown", address, true);
  }
  const bool in_sync = id != 0 && FindInSync(group_, id) != nullptr;
  if (std::exchange(replica->in_sync, in_sync) != in_sync) {
    AnnounceReplica(in_sync ? "+in-sync" : "-in-sync", address, !in_sync);
  }
}

void GroupEvents::Announce(std::string channel, std::string_view detail, bool warning) {
  endpoint_.Announce(std::move(channel),
                     fmt::format("master {} {} {}{}", monitor_.name(), master_address_.host(),
                                 master_address_.port(), detail),
                     monitor_.name(), warning);
}

void GroupEvents::AnnounceReplica(std::string channel, const v1::Address& address, bool warning) {
  endpoint_.Announce(
      std::move(channel),
      fmt::format("slave {} {} {} @ {} {} {}", FormatAddress(address), address.host(),
                  address.port(), monitor_.name(), master_address_.host(), master_address_.port()),
      monitor_.name(), warning);
}

GroupView GroupEvents::View() const {
  GroupView view{.name = monitor_.name(),
                 .epoch = master_epoch_,
                 .version = group_.version(),
                 .settings = group_.settings(),
                 .lease = LeaseLength(group_),
                 .master = ViewOf(master_id_, master_address_),
                 .objectively_down = objectively_down_,
                 .failing_over = master_epoch_ != group_.epoch() && group_.has_failover()};
  view.master.down = down_;
  for (const Replica& replica : replicas_) {
    view.replicas.push_back(ViewOf(replica.id, replica.address));
    view.replicas.back().down = replica.down;
  }
  monitor_.AddProblems(view.problems);
  return view;
}

NodeView GroupEvents::ViewOf(uint64_t id, const v1::Address& address) const {
  NodeView view{.id = id != 0 ? id : monitor_.NodeAt(address), .address = address};
  MonoTime answered_at = endpoint_.now();
  std::optional<MonoTime> link_down_since;
  bool heard = false;
  if (const NodeHealth* health = monitor_.Find(view.id)) {
    const v1::NodeStatus& status = health->status;
    const v1::Member* member = FindMember(group_, view.id);
    heard = health->incarnation != 0;
    answered_at = health->answered_at;
    link_down_since = health->link_down_since;
    view.run_id = status.run_id();
    const v1::Process* in_sync = FindInSync(group_, view.id);
    view.in_sync = in_sync != nullptr;
    view.restarted = in_sync != nullptr && heard && in_sync->incarnation() != health->incarnation;
    view.unleased = status.unleased();
    view.not_promotable = status.unfit();
    view.lacks_replicas = status.lacks_replicas();
    view.data_port_dead = health->data_port_dead;
    view.control_port_dead = !monitor_.refused() && health->data_port.AnswersAlone(endpoint_.now());
    const NodeHealth* master = monitor_.ServingMaster();
    view.refuses_master =
        master != nullptr && ContainsAddress(master->status.refused_by(), address);
    view.reports_master = status.role() == v1::NodeStatus::ROLE_MASTER;
    view.link_up = status.link_up();
    view.priority = member != nullptr ? member->priority() : status.priority();
    view.zone = member != nullptr ? member->zone() : status.zone();
    view.offset = status.position().offset();
  } else if (const CandidateAddress* candidate = monitor_.FindCandidateAddress(address)) {
    answered_at = candidate->answered_at;
    link_down_since = candidate->link_down_since;
    heard = view.stock = candidate->is_stock();
    view.control_port_dead =
        !monitor_.refused() && candidate->data_port.AnswersAlone(endpoint_.now());
    if (view.stock) {
      view.run_id = candidate->info->run_id;
      view.reports_master = !candidate->info->following;
      view.link_up = candidate->info->link_up;
      view.priority = candidate->info->priority;
      view.offset = candidate->info->offset;
    }
  }
  if (link_down_since) view.link_down_for = endpoint_.Since(*link_down_since);
  view.since_reply = endpoint_.Since(answered_at);
  view.disconnected =
      !heard || view.since_reply > std::min<Duration>(DownAfter(group_), Seconds(1));
  return view;
}

}  // namespace redoubt::sentinel
