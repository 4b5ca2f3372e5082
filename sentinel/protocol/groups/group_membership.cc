#include "sentinel/protocol/groups/group_membership.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

void EraseMember(v1::Group& group, uint64_t id) {
  EraseIf(group.mutable_members(), [&](const v1::Member& member) { return member.id() == id; });
}

bool BelongsHere(const SentinelEndpoint& endpoint, const GroupMonitor& monitor, uint64_t id,
                 const NodeHealth& health) {
  if (!monitor.IsFree(health) || !monitor.IsCurrent(health) || health.status.loading())
    return false;
  if (!monitor.HasSettledAddress(health)) return false;
  if (health.ensemble != 0) return true;
  if (!WasFirstCaller(endpoint, health)) return false;
  // A node that has `sentinels` in its config and has not called this one may be meant for others.
  if (health.status.has_sentinels()) return health.called_us;
  const auto& members = monitor.group().members();
  return std::any_of(monitor.candidate_addresses().begin(), monitor.candidate_addresses().end(),
                     [&](const CandidateAddress& candidate) { return candidate.node == id; }) ||
         std::any_of(members.begin(), members.end(), [&](const v1::Member& member) {
           return SameAddress(member.address(), health.status.pinged_at());
         });
}

bool HasMoved(const GroupMonitor& monitor, const v1::Member& member, const NodeHealth& health) {
  if (!monitor.IsCurrent(health)) return false;
  if (!health.announced) {
    const bool by_loopback =
        monitor.AvoidsLoopback() && IsLoopback(member.address()) != IsLoopback(health.address);
    if (by_loopback ? IsLoopback(health.address) : monitor.IsRecent(health.recorded_address_at))
      return false;
  }
  return !SameAddress(health.address, member.address()) ||
         health.address.control_port() != member.address().control_port();
}

// Whether `newcomer` is where `member` should be, and the member is not answering from elsewhere.
bool Displaces(const GroupMonitor& monitor, const NodeHealth& newcomer, const v1::Member& member) {
  return monitor.IsCurrent(newcomer) && !monitor.IsCurrent(*monitor.Find(member.id())) &&
         (ContainsAddress(newcomer.answers_at, member.address()) ||
          SameAddress(newcomer.address, member.address()));
}

std::optional<v1::Group> Admit(const SentinelEndpoint& endpoint, const GroupMonitor& monitor) {
  for (const auto& [id, health] : monitor.nodes()) {
    if (FindMember(monitor.group(), id) != nullptr || !BelongsHere(endpoint, monitor, id, health)) {
      continue;
    }
    v1::Group next = monitor.group();
    v1::Member joining = MakeMember(id, health);
    for (const v1::Member& member : monitor.group().members()) {
      if (!Displaces(monitor, health, member)) {
        // Only a node with a new directory replaces another.
        if (health.ensemble == 0) joining.add_may_replace(member.id());
      } else if (health.ensemble == 0) {
        if (!health.announced) *joining.mutable_address() = member.address();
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

// A node with a new directory may join before it is clear whether it has taken an older member's
// address, so it lists those members in `may_replace`. This removes such a member once the newcomer
// answers at its address, or strikes it from the list once it answers itself.
std::optional<v1::Group> Replace(const GroupMonitor& monitor) {
  const v1::Group& group = monitor.group();
  std::optional<v1::Group> next;
  for (int i = 0; i < group.members_size(); ++i) {
    const NodeHealth& health = *monitor.Find(group.members(i).id());
    for (const uint64_t id : group.members(i).may_replace()) {
      const v1::Member* older = FindMember(group, id);
      const bool replaced = older != nullptr && Displaces(monitor, health, *older);
      if (older != nullptr && !replaced && !monitor.IsCurrent(*monitor.Find(id))) continue;
      if (!next) next = group;
      v1::Member& member = *next->mutable_members(i);
      EraseIf(member.mutable_may_replace(), [&](uint64_t each) { return each == id; });
      if (!replaced) continue;
      if (!health.announced) *member.mutable_address() = older->address();
      EraseMember(*next, id);
      return next;
    }
  }
  return next;
}

}  // namespace

bool WasFirstCaller(const SentinelEndpoint& endpoint, const NodeHealth& health) {
  for (const v1::NodeStatus::Caller& caller : health.status.callers()) {
    if (caller.ensemble() != 0) return caller.ensemble() == endpoint.ensemble();
  }
  return true;
}

v1::Member MakeMember(uint64_t id, const NodeHealth& health) {
  v1::Member member;
  member.set_id(id);
  *member.mutable_address() = health.address;
  member.set_priority(health.status.priority());
  member.set_hostname(health.status.shard().hostname());
  member.set_features(health.status.features());
  member.set_zone(health.status.zone());
  return member;
}

std::optional<v1::Group> UpdateMembers(const SentinelEndpoint& endpoint,
                                       const GroupMonitor& monitor) {
  if (std::optional<v1::Group> next = Admit(endpoint, monitor)) return next;
  if (std::optional<v1::Group> next = Replace(monitor)) return next;
  const v1::Group& group = monitor.group();
  std::optional<v1::Group> next;
  const auto edit = [&]() -> v1::Group& { return next ? *next : next.emplace(group); };

  for (int i = 0; i < group.members_size(); ++i) {
    const v1::Member& member = group.members(i);
    const NodeHealth& health = *monitor.Find(member.id());
    if (HasMoved(monitor, member, health)) {
      *edit().mutable_members(i)->mutable_address() = health.address;
    }
    if (monitor.IsCurrent(health) && !health.status.loading() &&
        health.status.priority() != member.priority()) {
      edit().mutable_members(i)->set_priority(health.status.priority());
    }
    if (monitor.IsCurrent(health) && !health.status.loading() &&
        health.status.zone() != member.zone()) {
      edit().mutable_members(i)->set_zone(health.status.zone());
    }
    if (monitor.IsCurrent(health) && health.status.features() != member.features()) {
      edit().mutable_members(i)->set_features(health.status.features());
    }
    if (monitor.IsCurrent(health) && health.status.has_shard() &&
        health.status.shard().hostname() != member.hostname()) {
      edit().mutable_members(i)->set_hostname(health.status.shard().hostname());
    }
  }

  for (const CandidateAddress& candidate : monitor.candidate_addresses()) {
    if (candidate.is_stock() && candidate.info->following &&
        monitor.IsRecent(candidate.listed_at) &&
        !ContainsAddress(group.stock_replicas(), candidate.address) &&
        group.stock_replicas_size() < kMaxMembers) {
      *edit().add_stock_replicas() = candidate.address;
    }
  }
  return next;
}

}  // namespace redoubt::sentinel
