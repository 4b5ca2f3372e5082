#include "sentinel/protocol/groups/group_membership.h"

#include <tuple>

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

constexpr int kLongestChain = 4;
// A node whose sentinels have fallen silent calls on them within this.
constexpr Millis kCallersWithin{900};

// The configured master may have lost its directory along with the sentinels, while this node has
// the group's data.
const NodeHealth* FindBoundElsewhere(const GroupMonitor& watch) {
  for (const auto& [id, contact] : watch.contacts()) {
    if (!watch.IsFree(contact) && contact.status.belongs_to().empty()) return &contact;
  }
  return nullptr;
}

bool LooksNew(const NodeHealth& contact) {
  return contact.status.has_sentinels() && contact.status.position().data_epoch() == 0;
}

// Of two young ensembles, an unbound node goes to the one that called it first.
bool IsFirstInLine(const SentinelEndpoint& endpoint, const NodeHealth& contact) {
  for (const v1::NodeStatus::Caller& caller : contact.status.callers()) {
    if (caller.ensemble() != 0) return caller.ensemble() == endpoint.ensemble();
  }
  return true;
}

void EraseMember(v1::Group& group, uint64_t id) {
  EraseIf(group.mutable_members(), [&](const v1::Member& member) { return member.id() == id; });
}

v1::Member MakeMember(uint64_t id, const NodeHealth& contact) {
  v1::Member member;
  member.set_id(id);
  *member.mutable_address() = contact.address;
  member.set_priority(contact.status.priority());
  member.set_hostname(contact.status.shard().hostname());
  return member;
}

// The latest copy of the group that any node has from a superseded ensemble, or null.
const v1::Group* FindLegacy(const SentinelEndpoint& endpoint, const GroupMonitor& watch) {
  const v1::Group* legacy = nullptr;
  for (const auto& [id, contact] : watch.contacts()) {
    const v1::Group& group = contact.status.group();
    if (group.epoch() != 0 &&
        Contains(endpoint.state().committed().supersedes(), contact.ensemble) &&
        (legacy == nullptr || IsLater(group, legacy->epoch(), legacy->version()))) {
      legacy = &group;
    }
  }
  return legacy;
}

// The old record is lost, and with it the in-sync set.
std::optional<v1::Group> Recover(const GroupMonitor& watch, const v1::Group& legacy, bool force,
                                 std::string& waiting_for) {
  v1::Group next = legacy;
  for (v1::Member& member : *next.mutable_members()) {
    const NodeHealth* contact = watch.Find(member.id());
    if (contact != nullptr && watch.IsRecent(contact->answered_at)) {
      *member.mutable_address() = contact->address;
    } else if (!force) {
      waiting_for = fmt::format(
          "every member to answer the new ensemble ({} has not); `redoubtctl failover --force` "
          "goes ahead without, and may lose data",
          FormatAddress(member.address()));
      return std::nullopt;
    }
  }
  return WithoutInSyncSet(std::move(next), legacy.epoch() + 1, force);
}

// Follows `replicaof` from the configured address to the server that follows nobody.
const v1::Address& FindHead(const GroupMonitor& watch) {
  const v1::Address* address = &watch.monitor().address();
  for (int hops = 0; hops < kLongestChain; ++hops) {
    const uint64_t node = watch.NodeAt(*address);
    const CandidateAddress* lead = watch.FindCandidateAddress(*address);
    if (node != 0 && watch.Find(node)->status.has_following()) {
      const v1::Address& upstream = watch.Find(node)->status.following();
      // Where all nodes share one config, the master's `replicaof` names itself.
      if (watch.NodeAt(upstream) == node) break;
      address = &upstream;
    } else if (lead != nullptr && lead->is_stock() && lead->info->following) {
      address = &*lead->info->following;
    }
  }
  return *address;
}

// Whether `node` has all that the configured master has, and more.
//
// Each node reports its offset at another moment, so a replica of a master that takes writes often
// seems to be ahead of it. Offsets in one history count only if the master has been waiting for its
// role since it started, or if the replica has long been without a link. A master that serves as
// soon as it restarts gives its history a new id, which is ignored until it has written under it.
bool Extends(const GroupMonitor& watch, const NodeHealth& node, const NodeHealth& master) {
  const v1::Position& ahead = node.status.position();
  const v1::Position& behind = master.status.position();
  if (ahead.offset() <= behind.offset()) return false;
  if (ahead.replication_id() != behind.replication_id()) {
    return ahead.replication_id() == behind.previous_id() &&
           behind.offset() == behind.previous_end();
  }
  return (master.status.has_sentinels() && master.status.epoch() == 0) ||
         (node.link_down_since && !watch.IsRecent(*node.link_down_since));
}

// A configured master that has restarted with no data, or from an old snapshot, must not take its
// replicas back to that. This gives the node that is to lead: the one with the most data, or else
// `configured` itself; or 0, to wait.
uint64_t InPlaceOfStale(const SentinelEndpoint& endpoint, const GroupMonitor& watch,
                        uint64_t configured, std::string& waiting_for) {
  const auto rank = [](const NodeHealth& contact) {
    const v1::Position& at = contact.status.position();
    return std::tuple(at.data_epoch(), at.offset(),
                      at.offset() != 0 && contact.status.priority() != 0);
  };
  const NodeHealth& master = *watch.Find(configured);
  const bool empty = LooksNew(master) && master.status.position().offset() == 0;
  uint64_t best = configured;
  for (const auto& [id, contact] : watch.contacts()) {
    if (contact.ensemble != 0 || !watch.IsFree(contact) || !IsFirstInLine(endpoint, contact) ||
        (contact.status.has_sentinels() && !contact.sought_us)) {
      continue;
    }
    if (contact.status.loading() && master.status.has_sentinels()) {
      waiting_for = fmt::format("{} to load its data, as the configured master has {}",
                                FormatAddress(contact.address), empty ? "none" : "perhaps less");
      return 0;
    }
    if (!empty && !Extends(watch, contact, master)) continue;
    if (best == configured && !empty) best = id;
    if (rank(contact) > rank(*watch.Find(best))) best = id;
  }
  const v1::Address* holder = nullptr;
  if (best == configured) {
    for (const CandidateAddress& lead : watch.leads()) {
      if (empty && lead.is_stock() && !lead.down && lead.info->offset != 0) holder = &lead.address;
    }
  } else if (watch.Find(best)->status.priority() == 0) {
    holder = &watch.Find(best)->address;
  }
  if (holder == nullptr) return best;
  waiting_for = fmt::format(
      "a master with data: the configured one has {}, and {}, which has more, may not be promoted; "
      "`redoubtctl failover --force` goes ahead, and discards that",
      empty ? "none" : "too little", FormatAddress(*holder));
  return 0;
}

bool BelongsHere(const SentinelEndpoint& endpoint, const GroupMonitor& watch, uint64_t id,
                 const NodeHealth& contact) {
  if (!watch.IsFree(contact) || !watch.IsCurrent(contact) || contact.status.loading()) return false;
  if (!watch.HasSettledAddress(contact)) return false;
  if (contact.ensemble != 0) return true;
  if (!IsFirstInLine(endpoint, contact)) return false;
  // One that names sentinels and has not come to us may be waiting for others.
  if (contact.status.has_sentinels()) return contact.sought_us;
  const auto& members = watch.group().members();
  return std::any_of(watch.leads().begin(), watch.leads().end(),
                     [&](const CandidateAddress& lead) { return lead.node == id; }) ||
         std::any_of(members.begin(), members.end(), [&](const v1::Member& member) {
           return SameAddress(member.address(), contact.status.pinged_at());
         });
}

bool HasMoved(const GroupMonitor& watch, const v1::Member& member, const NodeHealth& contact) {
  if (!watch.IsCurrent(contact)) return false;
  if (!contact.announced) {
    const bool by_loopback =
        watch.AvoidsLoopback() && IsLoopback(member.address()) != IsLoopback(contact.address);
    if (by_loopback ? IsLoopback(contact.address) : watch.IsRecent(contact.home_at)) return false;
  }
  return !SameAddress(contact.address, member.address()) ||
         contact.address.control_port() != member.address().control_port();
}

// Whether `newcomer` is where `member` should be, and the member is not answering from elsewhere.
bool Displaces(const GroupMonitor& watch, const NodeHealth& newcomer, const v1::Member& member) {
  return watch.IsCurrent(newcomer) && !watch.IsCurrent(*watch.Find(member.id())) &&
         (ContainsAddress(newcomer.answers_at, member.address()) ||
          SameAddress(newcomer.address, member.address()));
}

std::optional<v1::Group> Admit(const SentinelEndpoint& endpoint, const GroupMonitor& watch) {
  for (const auto& [id, contact] : watch.contacts()) {
    if (FindMember(watch.group(), id) != nullptr || !BelongsHere(endpoint, watch, id, contact)) {
      continue;
    }
    v1::Group next = watch.group();
    v1::Member joining = MakeMember(id, contact);
    for (const v1::Member& member : watch.group().members()) {
      if (!Displaces(watch, contact, member)) {
        // Only a node with a new directory replaces another.
        if (contact.ensemble == 0) joining.add_may_replace(member.id());
      } else if (contact.ensemble == 0) {
        if (!contact.announced) *joining.mutable_address() = member.address();
        EraseMember(next, member.id());
      }
    }
    if (next.members_size() >= kMaxMembers) continue;
    EraseIf(next.mutable_stock_replicas(),
            [&](const v1::Address& each) { return SameAddress(each, joining.address()); });
    *next.add_members() = std::move(joining);
    return next;
  }
  return std::nullopt;
}

// Settles what was left open when a member joined.
std::optional<v1::Group> Replace(const GroupMonitor& watch) {
  const v1::Group& group = watch.group();
  std::optional<v1::Group> next;
  for (int i = 0; i < group.members_size(); ++i) {
    const NodeHealth& contact = *watch.Find(group.members(i).id());
    for (const uint64_t id : group.members(i).may_replace()) {
      const v1::Member* older = FindMember(group, id);
      const bool replaced = older != nullptr && Displaces(watch, contact, *older);
      if (older != nullptr && !replaced && !watch.IsCurrent(*watch.Find(id))) continue;
      if (!next) next = group;
      v1::Member& member = *next->mutable_members(i);
      EraseIf(member.mutable_may_replace(), [&](uint64_t each) { return each == id; });
      if (!replaced) continue;
      if (!contact.announced) *member.mutable_address() = older->address();
      EraseMember(*next, id);
      return next;
    }
  }
  return next;
}

}  // namespace

v1::Group WithoutInSyncSet(v1::Group group, uint64_t epoch, bool force) {
  v1::Failover& failover = *group.mutable_failover();
  if (const v1::Address* old_address = MasterAddress(group)) {
    failover.Clear();
    failover.set_old_master(group.master().id());
    *failover.mutable_old_address() = *old_address;
  }
  failover.set_planned(false);
  failover.set_target(failover.old_master());
  failover.set_forced(force);
  group.set_epoch(epoch);
  group.clear_master();
  group.clear_stock_master();
  group.clear_in_sync();
  group.clear_removed();
  return group;
}

std::optional<v1::Group> Adopt(SentinelEndpoint& endpoint, const GroupMonitor& watch, bool force,
                               Duration watched, std::string& waiting_for) {
  const uint32_t voters = endpoint.state().committed().voters_size();
  if (const uint32_t quorum = watch.group().settings().quorum(); voters < quorum) {
    waiting_for =
        fmt::format("{} sentinels to meet, as the quorum asks ({} so far)", quorum, voters);
    return std::nullopt;
  }
  if (const v1::Group* legacy = FindLegacy(endpoint, watch)) {
    return Recover(watch, *legacy, force, waiting_for);
  }

  const v1::Address& head = FindHead(watch);
  uint64_t id = watch.NodeAt(head);
  const NodeHealth* contact = watch.Find(id);
  const CandidateAddress* lead = watch.FindCandidateAddress(head);
  std::optional<v1::Group> next;
  const NodeHealth* bound = force ? nullptr : FindBoundElsewhere(watch);
  if (contact != nullptr && !watch.IsFree(*contact)) bound = contact;
  if (bound != nullptr) {
    waiting_for = fmt::format(
        "{}, which is bound elsewhere; if its sentinels are gone for good, `redoubtctl refound`",
        FormatAddress(bound->address));
  } else if (contact != nullptr && contact->status.has_sentinels() && watched < kCallersWithin) {
    waiting_for = "a moment, in case other nodes have its data";
  } else if (contact != nullptr && !watch.HasSettledAddress(*contact)) {
    waiting_for = "a moment, in case its master has an address that other hosts can use";
  } else if (contact != nullptr && !contact->status.loading() &&
             IsFirstInLine(endpoint, *contact) &&
             (contact->ensemble == 0 || contact->status.role() == v1::NodeStatus::ROLE_MASTER)) {
    if (!force && contact->ensemble == 0) {
      id = InPlaceOfStale(endpoint, watch, id, waiting_for);
      if (id == 0) return std::nullopt;
      if (std::exchange(contact, watch.Find(id)) != watch.Find(id)) {
        endpoint.Log(log::Level::kWarning,
                     "The configured master of {}, {}, has no data or less, so {} leads",
                     watch.name(), FormatAddress(head), FormatAddress(contact->address));
      }
    }
    next = watch.group();
    next->set_epoch(std::max({watch.monitor().past_epoch(), contact->status.epoch(),
                              contact->status.position().data_epoch()}) +
                    1);
    *next->mutable_master() = *next->add_in_sync() = MakeProcess(id, contact->incarnation);
    *next->add_members() = MakeMember(id, *contact);
  } else if (lead != nullptr && lead->is_stock() && !lead->info->following && !lead->down) {
    next = watch.group();
    next->set_epoch(watch.monitor().past_epoch() + 1);
    *next->mutable_stock_master() = head;
  } else {
    waiting_for = fmt::format("the master at {} to answer", FormatAddress(head));
  }
  return next;
}

std::optional<v1::Group> UpdateMembers(const SentinelEndpoint& endpoint,
                                       const GroupMonitor& watch) {
  if (std::optional<v1::Group> next = Admit(endpoint, watch)) return next;
  if (std::optional<v1::Group> next = Replace(watch)) return next;
  const v1::Group& group = watch.group();
  std::optional<v1::Group> next;
  const auto edit = [&]() -> v1::Group& { return next ? *next : next.emplace(group); };

  for (int i = 0; i < group.members_size(); ++i) {
    const v1::Member& member = group.members(i);
    const NodeHealth& contact = *watch.Find(member.id());
    if (HasMoved(watch, member, contact)) {
      *edit().mutable_members(i)->mutable_address() = contact.address;
    }
    if (watch.IsCurrent(contact) && !contact.status.loading() &&
        contact.status.priority() != member.priority()) {
      edit().mutable_members(i)->set_priority(contact.status.priority());
    }
    if (watch.IsCurrent(contact) && contact.status.has_shard() &&
        contact.status.shard().hostname() != member.hostname()) {
      edit().mutable_members(i)->set_hostname(contact.status.shard().hostname());
    }
  }

  for (const CandidateAddress& lead : watch.leads()) {
    if (lead.is_stock() && lead.info->following && watch.IsRecent(lead.listed_at) &&
        !ContainsAddress(group.stock_replicas(), lead.address) &&
        group.stock_replicas_size() < kMaxMembers) {
      *edit().add_stock_replicas() = lead.address;
    }
  }
  return next;
}

}  // namespace redoubt::sentinel
