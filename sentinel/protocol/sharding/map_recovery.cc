#include "sentinel/protocol/sharding/map_recovery.h"

#include "proto/model/shard_map.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sentinel {

void MapRecovery::OnStatus(const v1::Envelope& envelope, bool leading) {
  const v1::MapStamp& stamp = envelope.status().shard().stamp();
  if (!IsInherited(stamp) || !IsLater(stamp, committed().cluster().map().stamp())) return;
  if (!IsLater(latest_, stamp) || !IsInherited(latest_)) latest_ = stamp;
  if (!IsInherited(found_.stamp())) found_.Clear();
  if (leading && IsLater(stamp, found_.stamp()) && endpoint_.Beat(ask_at_, Millis(50))) {
    const v1::NodeStatus& status = envelope.status();
    const v1::Address& node = status.has_pinged_at() ? status.pinged_at() : envelope.from();
    endpoint_.ToNode(node, envelope.group()).mutable_map_request();
  }
}

void MapRecovery::OnMap(const v1::ShardMap& map) {
  if (IsInherited(map.stamp()) && IsLater(map.stamp(), found_.stamp()) && IsWellFormed(map)) {
    found_ = map;
  }
}

// Once this ensemble has taken a map over, those of earlier ones no longer count.
bool MapRecovery::IsInherited(const v1::MapStamp& stamp) const {
  return stamp.ensemble() == endpoint_.ensemble() || !committed().has_cluster();
}

bool MapRecovery::needed() const {
  return IsInherited(latest_) && IsLater(latest_, committed().cluster().map().stamp());
}

std::optional<v1::Record> MapRecovery::Step() {
  waiting_for_ = "a node to send the latest shard map";
  if (IsLater(latest_, found_.stamp())) return std::nullopt;
  std::optional<v1::Record> next;
  waiting_for_.clear();
  for (const v1::Shard& shard : found_.shards()) {
    const MonitoredGroup* group = groups_.Find(shard.group());
    if (group != nullptr && HasJoined(group->monitor)) continue;
    waiting_for_ = fmt::format("shard {} to have a master under these sentinels", shard.group());
    if (FindMonitor(committed().monitors(), shard.group()) != nullptr) continue;
    // The shard was added at run time, so no config file names it, and it must be monitored anew.
    if (!next) next = committed();
    *next->add_monitors() = NewMonitor(shard.group(), shard.nodes(0).address(), {});
  }
  if (!waiting_for_.empty()) return next;

  endpoint_.Log(log::Level::kWarning, "Taking over the shard map from the nodes, at generation {}",
                found_.stamp().generation());
  next = committed();
  next->clear_cluster();
  v1::ShardMap& map = *next->mutable_cluster()->mutable_map() = found_;
  map.clear_moves();
  // A master may have heard of a generation that no node got to store.
  for (const v1::Monitor& monitor : committed().monitors()) {
    map.mutable_stamp()->set_generation(
        std::max(map.stamp().generation(), monitor.group().map_generation()));
  }
  return next;
}

bool MapRecovery::HasJoined(const GroupMonitor& monitor) const {
  const v1::Monitor* recorded = FindMonitor(committed().monitors(), monitor.name());
  return recorded != nullptr && recorded->group().has_master() &&
         std::ranges::all_of(monitor.group().members(), [&](const v1::Member& member) {
           return monitor.IsUp(member.id())
                      ? monitor.Find(member.id())->ensemble == endpoint_.ensemble()
                      : member.id() != monitor.group().master().id();
         });
}

}  // namespace redoubt::sentinel
