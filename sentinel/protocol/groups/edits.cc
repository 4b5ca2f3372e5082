#include "sentinel/protocol/groups/edits.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

// Removed groups stay in the record so that their nodes can learn of it.
constexpr int kMaxRemoved = 32;

void Touch(v1::Group& group) { group.set_version(group.version() + 1); }

int CountRemoved(const Monitors& monitors) {
  return static_cast<int>(std::ranges::count_if(
      monitors, [](const v1::Monitor& each) { return each.group().removed(); }));
}

Status Add(const std::string& name, const v1::Command::Add& add, Monitors& monitors) {
  REDOUBT_TRY(ValidateMonitor(name, add.address()));
  REDOUBT_TRY(ValidateSettings(add.settings()));
  v1::Monitor* existing = FindMonitor(&monitors, name);
  if (existing != nullptr && !existing->group().removed()) {
    const v1::Address* master = MasterAddress(existing->group());
    const bool same = SameAddress(existing->address(), add.address()) ||
                      (master != nullptr && SameAddress(*master, add.address()));
    return same ? Ok() : kDuplicatedMaster;
  }
  if (monitors.size() - CountRemoved(monitors) >= kMaxGroups) {
    return Error("ERR An ensemble monitors at most {} masters", kMaxGroups);
  }
  v1::Monitor monitor = NewMonitor(name, add.address(), add.settings());
  *monitor.mutable_credentials() = add.credentials();
  if (existing != nullptr) {
    monitor.set_past_epoch(std::max(existing->past_epoch(), existing->group().epoch()));
    monitor.mutable_group()->set_version(existing->group().version() + 1);
  }
  *(existing != nullptr ? existing : monitors.Add()) = std::move(monitor);
  return Ok();
}

void Remove(v1::Monitor& monitor, Monitors& monitors) {
  const std::string name = monitor.name();
  const bool had_nodes = monitor.group().members_size() != 0 || monitor.past_epoch() != 0;
  monitor.mutable_group()->set_removed(true);
  Touch(*monitor.mutable_group());
  int removed = CountRemoved(monitors);
  EraseIf(&monitors, [&](const v1::Monitor& each) {
    if (each.name() == name) return !had_nodes;
    return each.group().removed() && !each.group().shard() && removed-- > kMaxRemoved;
  });
}

Status Set(const v1::Command::Set& set, v1::Monitor& monitor) {
  REDOUBT_TRY(ValidateSettings(set.settings()));
  if (set.has_address()) {
    REDOUBT_TRY(ValidateMonitor(monitor.name(), set.address()));
    *monitor.mutable_address() = set.address();
  }
  monitor.mutable_credentials()->MergeFrom(set.credentials());
  monitor.mutable_group()->mutable_settings()->MergeFrom(set.settings());
  Touch(*monitor.mutable_group());
  return Ok();
}

Status ForgetSentinel(std::string_view who, const SentinelEndpoint& endpoint, const Peers& peers,
                      v1::Record& record) {
  for (const v1::Voter& voter : record.voters()) {
    const uint64_t id = voter.id();
    if (!Names(who, id, voter.address())) continue;
    if (id == endpoint.id() || peers.IsUp(id)) {
      return Error("ERR That sentinel is running, and would join again; stop it first");
    }
    EraseIf(record.mutable_voters(), [&](const v1::Voter& each) { return each.id() == id; });
    return Ok();
  }
  return Error("ERR No such sentinel");
}

// By forgetting a node, the operator states that it and its data are gone for good.
Status ForgetNode(std::string_view who, const GroupMonitor& monitor, v1::Group& group) {
  if (EraseIf(group.mutable_stock_replicas(),
              [&](const v1::Address& each) { return Names(who, 0, each); })) {
    return Ok();
  }
  for (const v1::Member& member : group.members()) {
    const uint64_t id = member.id();
    if (!Names(who, id, member.address())) continue;
    if (monitor.IsUp(id))
      return Error("ERR That node is running, and would join again; stop it first");
    if (FindInSync(group, id) != nullptr) {
      return Error(
          "ERR That node is in the in-sync set, and may hold the only copy of some writes");
    }
    EraseIf(group.mutable_members(), [&](const v1::Member& each) { return each.id() == id; });
    return Ok();
  }
  return Error("ERR No such node in that group");
}

void Reset(const SentinelEndpoint& endpoint, const Peers& peers, const GroupMonitor& monitor,
           v1::Group& group, v1::Record& record) {
  // During a failover, a member that is down may be what the group is waiting for.
  if (!IsFailingOver(group)) {
    EraseIf(group.mutable_members(), [&](const v1::Member& member) {
      return !monitor.IsUp(member.id()) && FindInSync(group, member.id()) == nullptr;
    });
  }
  EraseIf(group.mutable_stock_replicas(), [&](const v1::Address& address) {
    const CandidateAddress* candidate = monitor.FindCandidateAddress(address);
    return candidate == nullptr || candidate->down || !monitor.IsRecent(candidate->listed_at);
  });
  // Voters change one at a time.
  for (const v1::Voter& voter : record.voters()) {
    if (ForgetSentinel(FormatId(voter.id()), endpoint, peers, record).ok()) break;
  }
}

}  // namespace

Status EditMonitors(const v1::Command& command, Monitors& monitors) {
  if (command.has_monitor()) return Add(command.group(), command.monitor(), monitors);
  v1::Monitor* monitor = FindMonitor(&monitors, command.group());
  if (monitor == nullptr || monitor->group().removed()) return kNoSuchMaster;
  if (command.has_set()) return Set(command.set(), *monitor);
  if (monitor->group().shard()) {
    return Error("ERR That group is a shard; `redoubtctl cluster remove-shard` comes first");
  }
  Remove(*monitor, monitors);
  return Ok();
}

Status Prune(const v1::Command& command, const SentinelEndpoint& endpoint, const Peers& peers,
             const GroupMonitor* monitor, v1::Record& record) {
  if (command.has_forget() && command.group().empty()) {
    return ForgetSentinel(command.forget().who(), endpoint, peers, record);
  }
  v1::Monitor* entry = FindMonitor(record.mutable_monitors(), command.group());
  if (monitor == nullptr || entry == nullptr) return kNoSuchMaster;
  v1::Group& group = *entry->mutable_group();
  Touch(group);
  if (command.has_forget()) return ForgetNode(command.forget().who(), *monitor, group);
  Reset(endpoint, peers, *monitor, group, record);
  return Ok();
}

}  // namespace redoubt::sentinel
