#include "sentinel/protocol/sharding/cluster_edits.h"

#include <set>

#include "common/text.h"
#include "proto/model/safety_rules.h"
#include "proto/model/shard_map.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {
namespace {

// A shard deletes the keys of slots that are not its own, so a group that joins must have none.
Status AddShard(const std::string& name, bool may_have_keys, const Groups& groups,
                v1::ShardMap& map) {
  if (FindShard(map, name) != nullptr) return Error("ERR {} is a shard already", Quote(name));
  if (map.shards_size() >= kMaxShards) {
    return Error("ERR A cluster has at most {} shards", kMaxShards);
  }
  const MonitoredGroup* group = groups.Find(name);
  if (group == nullptr || !group->controller) {
    return Error("TRYAGAIN The sentinels monitor no group {}", Quote(name));
  }
  const GroupMonitor& monitor = group->monitor;
  if (monitor.group().has_stock_master()) {
    return Error("ERR The master of {} is a stock Redis server; fail it over first", name);
  }
  const NodeHealth* master = monitor.ServingMaster();
  if (master == nullptr) return Error("TRYAGAIN Group {} has no master that serves", name);
  for (const v1::Member& member : monitor.group().members()) {
    if (monitor.LacksClusterMode(member.id())) {
      return Error("ERR The node at {} needs `cluster-enabled yes`",
                   FormatAddress(member.address()));
    }
  }
  const v1::ShardStatus& status = master->status.shard();
  if (const uint64_t keys = status.keys() + status.stray_keys(); keys != 0 && !may_have_keys) {
    return Error(
        "ERR Group {} holds {} keys, and must be empty to join. To shard existing data, create "
        "the cluster from that group alone, and then add the others",
        name, keys);
  }
  map.add_shards()->set_group(name);
  return Ok();
}

Status CreateCluster(const v1::Command::CreateCluster& create, const Groups& groups,
                     v1::Record& record) {
  const uint32_t count = create.shards_size();
  if (count == 0) return Error("ERR A cluster needs at least one shard");
  if (record.has_cluster()) {
    for (const std::string& name : create.shards()) {
      if (FindShard(record.cluster().map(), name) != nullptr) continue;
      return Error("ERR There is a cluster already; `redoubtctl cluster add-shard` adds {} to it",
                   Quote(name));
    }
    return Ok();
  }
  v1::ShardMap& map = *record.mutable_cluster()->mutable_map();
  // Rounded to the nearest, which gives the ranges that redis-cli would.
  const auto boundary = [&](uint32_t shard) { return (shard * kSlotCount + count / 2) / count; };
  for (uint32_t i = 0; i < count; ++i) {
    REDOUBT_TRY(AddShard(create.shards(static_cast<int>(i)), count == 1, groups, map));
    *map.mutable_shards()->rbegin()->add_slots() = MakeSlotRange(boundary(i), boundary(i + 1) - 1);
  }
  return Ok();
}

Status CheckPlan(const v1::Command::Reshard& reshard, v1::ShardMap map) {
  for (const v1::Transfer& transfer : reshard.plan()) {
    v1::Shard* source = FindShard(&map, transfer.source());
    if (source == nullptr || !IsValid(transfer.slots()) ||
        !HoldsSlots(source->slots(), transfer.slots())) {
      return Error("ERR Slots {} are not {}'s to give", FormatSlots(transfer.slots()),
                   Quote(transfer.source()));
    }
    if (FindShard(map, transfer.target()) == nullptr || transfer.target() == transfer.source() ||
        Contains(reshard.remove(), transfer.target())) {
      return Error("ERR {} is no shard that could take slots {}", Quote(transfer.target()),
                   FormatSlots(transfer.slots()));
    }
    RemoveSlots(*source->mutable_slots(), transfer.slots());
  }
  for (const std::string& name : reshard.remove()) {
    const v1::Shard* shard = FindShard(map, name);
    if (shard == nullptr) return Error("ERR {} is no shard", Quote(name));
    if (!shard->slots().empty()) return Error("ERR The plan leaves slots with {}", name);
  }
  return Ok();
}

Status Reshard(const v1::Command::Reshard& reshard, const Groups& groups, v1::Cluster& cluster) {
  if (!cluster.plan().empty() || !cluster.leaving().empty()) {
    return Error(
        "INPROG Slots are being moved; see `redoubtctl cluster wait` and `redoubtctl cluster "
        "cancel`");
  }
  if (reshard.generation() != cluster.map().stamp().generation()) {
    return Error("ERR The slots have changed since that plan was made; try again");
  }
  for (const std::string& name : reshard.add()) {
    REDOUBT_TRY(AddShard(name, false, groups, *cluster.mutable_map()));
  }
  REDOUBT_TRY(CheckPlan(reshard, cluster.map()));
  *cluster.mutable_plan() = reshard.plan();
  *cluster.mutable_leaving() = reshard.remove();
  return Ok();
}

void ListNodes(const v1::Group& group, v1::Shard& shard) {
  shard.set_epoch(group.epoch());
  shard.set_failing_over(!group.has_master());
  shard.clear_nodes();
  const auto list = [&](const v1::Member& member) {
    v1::Shard::Node& node = *shard.add_nodes();
    node.set_id(member.id());
    *node.mutable_address() = member.address();
    node.set_in_sync(FindInSync(group, member.id()) != nullptr);
    node.set_hostname(member.hostname());
  };
  // Clients reject a map with a hole, so the old master stays listed until there is a new one.
  const uint64_t first = group.has_master() ? group.master().id() : group.failover().old_master();
  if (const v1::Member* master = FindMember(group, first)) list(*master);
  for (const v1::Member& member : group.members()) {
    if (member.id() != first) list(member);
  }
}

bool SameOwners(const v1::ShardMap& a, const v1::ShardMap& b) {
  return std::ranges::equal(a.shards(), b.shards(), [](const v1::Shard& x, const v1::Shard& y) {
    return x.group() == y.group() &&
           std::ranges::equal(x.slots(), y.slots(), [](const auto& r, const auto& s) {
             return r.first() == s.first() && r.last() == s.last();
           });
  });
}

std::map<std::string_view, const v1::Group*> GroupsByName(const v1::Record& record) {
  std::map<std::string_view, const v1::Group*> groups;
  for (const v1::Monitor& monitor : record.monitors()) groups[monitor.name()] = &monitor.group();
  return groups;
}

void StampGroups(const v1::Record& committed, uint64_t generation, v1::Record& next) {
  const v1::ShardMap& map = next.cluster().map();
  std::set<std::string_view> shards;
  for (const v1::Shard& shard : map.shards()) shards.insert(shard.group());
  const auto before = GroupsByName(committed);
  for (v1::Monitor& monitor : *next.mutable_monitors()) {
    v1::Group& group = *monitor.mutable_group();
    const auto old = before.find(monitor.name());
    const bool changed = old == before.end() || old->second->version() != group.version();
    const bool shard = shards.contains(monitor.name());
    if (!changed && group.shard() == shard) continue;
    if (!changed) group.set_version(group.version() + 1);
    group.set_shard(shard);
    // A former shard gets the generation too, since one of its replicas may have missed that it
    // lost its slots.
    group.set_map_generation(std::max(group.map_generation(), generation));
  }
}

}  // namespace

Status EditCluster(const v1::Command& command, const Groups& groups, v1::Record& record) {
  if (command.has_create_cluster()) return CreateCluster(command.create_cluster(), groups, record);
  if (!record.has_cluster())
    return Error("ERR There is no cluster; see `redoubtctl cluster create`");
  v1::Cluster& cluster = *record.mutable_cluster();
  if (command.has_reshard()) return Reshard(command.reshard(), groups, cluster);
  cluster.mutable_map()->clear_moves();
  cluster.clear_plan();
  cluster.clear_leaving();
  return Ok();
}

void ReconcileCluster(const v1::Record& committed, uint64_t generation_seen, v1::Record& next) {
  if (!next.has_cluster()) return;
  v1::ShardMap& map = *next.mutable_cluster()->mutable_map();
  const auto groups = GroupsByName(next);
  for (v1::Shard& shard : *map.mutable_shards()) ListNodes(*groups.at(shard.group()), shard);

  const auto reigns = [&](const v1::Move::Party& party) {
    return groups.at(party.group())->epoch() == party.epoch() ||
           !Enforced(SafetyRule::kFailoverUndoesMove);
  };
  EraseIf(map.mutable_moves(),
          [&](const v1::Move& move) { return !reigns(move.source()) || !reigns(move.target()); });

  const v1::ShardMap& old = committed.cluster().map();
  if (map.SerializeAsString() != old.SerializeAsString()) {
    v1::MapStamp& stamp = *map.mutable_stamp();
    stamp.set_ensemble(next.ensemble());
    stamp.set_version(stamp.version() + 1);
    if (!SameOwners(map, old)) stamp.set_generation(stamp.generation() + 1);
  }
  StampGroups(committed, std::max(map.stamp().generation(), generation_seen), next);
}

}  // namespace redoubt::sentinel
