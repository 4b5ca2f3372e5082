#include "sentinel/protocol/groups/group_events.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {

GroupEvents::GroupEvents(SentinelEndpoint& endpoint, const GroupMonitor& watch)
    : endpoint_(endpoint),
      watch_(watch),
      group_(watch.group()),
      master_address_(watch.monitor().address()),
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
  endpoint_.Announce("+new-epoch", std::to_string(epoch_), watch_.name(), true);
  // Only now, so that they follow +odown even if the other sentinels' votes made the quorum.
  if (!leading || !IsFailingOver(group_)) return;
  Announce("+try-failover");
  Announce("+elected-leader");
}

void GroupEvents::SwitchMaster(bool leading) {
  if (group_.epoch() == 0) {
    master_address_ = watch_.monitor().address();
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
                     fmt::format("{} {} {} {} {}", watch_.name(), old.host(), old.port(),
                                 address->host(), address->port()),
                     watch_.name(), true);
  endpoint_.Emit(MasterSwitched{watch_.name(), old, *address, leading});
  // Each is announced again under its new master; some clients act only on that.
  replicas_.clear();
}

bool GroupEvents::MasterIsReady() {
  if (group_.has_stock_master()) return true;
  const NodeHealth* contact = watch_.Find(group_.master().id());
  if (contact->status.role() == v1::NodeStatus::ROLE_MASTER &&
      contact->status.epoch() == group_.epoch()) {
    return true;
  }
  if (!winner_known_at_) winner_known_at_ = endpoint_.now();
  return contact->down && endpoint_.Due(*winner_known_at_ + DownAfter(group_));
}

bool GroupEvents::MasterIsDown() const {
  if (master_epoch_ == group_.epoch()) return watch_.master_down();
  // A quorum has found it down or gone, perhaps a moment before this sentinel would have.
  if (group_.has_failover() && !group_.failover().planned()) return true;
  if (master_id_ != 0) return !watch_.IsUp(master_id_);
  const CandidateAddress* lead = watch_.FindCandidateAddress(master_address_);
  return lead != nullptr && lead->down;
}

void GroupEvents::AnnounceMasterHealth() {
  if (const bool down = MasterIsDown(); std::exchange(down_, down) != down) {
    Announce(down ? "+sdown" : "-sdown");
  }
  // It stays down until its successor serves. A follower may see the failover before the votes.
  const bool deposed = master_epoch_ != group_.epoch();
  const bool agreed = down_ && (deposed ? !group_.failover().planned() : watch_.ObjectivelyDown());
  if (std::exchange(objectively_down_, agreed) == agreed) return;
  if (!agreed) return Announce("-odown");
  const uint32_t quorum = group_.settings().quorum();
  Announce("+odown", fmt::format(" #quorum {}/{}", std::max(watch_.DownVotes(), quorum), quorum));
}

void GroupEvents::AnnounceReplicas() {
  for (Replica& replica : replicas_) replica.listed = false;
  for (const v1::Member& member : group_.members()) {
    const bool down = !watch_.IsUp(member.id()) || watch_.Find(member.id())->unusable;
    UpdateReplica(member.id(), member.address(), down);
  }
  for (const v1::Address& address : group_.stock_replicas()) {
    const CandidateAddress* lead = watch_.FindCandidateAddress(address);
    UpdateReplica(0, address, lead != nullptr && lead->down);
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
                     fmt::format("master {} {} {}{}", watch_.name(), master_address_.host(),
                                 master_address_.port(), detail),
                     watch_.name(), warning);
}

void GroupEvents::AnnounceReplica(std::string channel, const v1::Address& address, bool warning) {
  endpoint_.Announce(
      std::move(channel),
      fmt::format("slave {} {} {} @ {} {} {}", FormatAddress(address), address.host(),
                  address.port(), watch_.name(), master_address_.host(), master_address_.port()),
      watch_.name(), warning);
}

GroupView GroupEvents::View() const {
  GroupView view{.name = watch_.name(),
                 .epoch = master_epoch_,
                 .version = group_.version(),
                 .settings = group_.settings(),
                 .master = ViewOf(master_id_, master_address_),
                 .objectively_down = objectively_down_,
                 .failing_over = master_epoch_ != group_.epoch() && group_.has_failover()};
  view.master.down = down_;
  for (const Replica& replica : replicas_) {
    view.replicas.push_back(ViewOf(replica.id, replica.address));
    view.replicas.back().down = replica.down;
  }
  watch_.AddProblems(view.problems);
  return view;
}

NodeView GroupEvents::ViewOf(uint64_t id, const v1::Address& address) const {
  NodeView view{.id = id != 0 ? id : watch_.NodeAt(address), .address = address};
  MonoTime answered_at = endpoint_.now();
  std::optional<MonoTime> link_down_since;
  bool heard = false;
  if (const NodeHealth* contact = watch_.Find(view.id)) {
    const v1::NodeStatus& status = contact->status;
    const v1::Member* member = FindMember(group_, view.id);
    heard = contact->incarnation != 0;
    answered_at = contact->answered_at;
    link_down_since = contact->link_down_since;
    view.run_id = status.run_id();
    const v1::Process* in_sync = FindInSync(group_, view.id);
    view.in_sync = in_sync != nullptr;
    view.restarted = in_sync != nullptr && heard && in_sync->incarnation() != contact->incarnation;
    view.unleased = status.unleased();
    view.unfit = status.unfit();
    view.lacks_replicas = status.lacks_replicas();
    view.data_port_dead = contact->unusable;
    view.control_port_dead = !watch_.refused() && contact->data_port.AnswersAlone(endpoint_.now());
    const NodeHealth* master = watch_.ServingMaster();
    view.refuses_master =
        master != nullptr && ContainsAddress(master->status.refused_by(), address);
    view.reports_master = status.role() == v1::NodeStatus::ROLE_MASTER;
    view.link_up = status.link_up();
    view.priority = member != nullptr ? member->priority() : status.priority();
    view.offset = status.position().offset();
  } else if (const CandidateAddress* lead = watch_.FindCandidateAddress(address)) {
    answered_at = lead->answered_at;
    link_down_since = lead->link_down_since;
    heard = view.stock = lead->is_stock();
    view.control_port_dead = !watch_.refused() && lead->data_port.AnswersAlone(endpoint_.now());
    if (view.stock) {
      view.run_id = lead->info->run_id;
      view.reports_master = !lead->info->following;
      view.link_up = lead->info->link_up;
      view.priority = lead->info->priority;
      view.offset = lead->info->offset;
    }
  }
  if (link_down_since) view.link_down_for = endpoint_.Since(*link_down_since);
  view.since_reply = endpoint_.Since(answered_at);
  view.disconnected =
      !heard || view.since_reply > std::min<Duration>(DownAfter(group_), Seconds(1));
  return view;
}

}  // namespace redoubt::sentinel
