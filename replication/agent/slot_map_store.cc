#include "replication/agent/slot_map_store.h"

#include "common/check.h"
#include "proto/model/safety_rules.h"
#include "proto/model/shard_map.h"
#include "replication/agent/release_rule.h"

namespace redoubt::agent {
namespace {

SlotRange ToSlotRange(const v1::SlotRange& range) {
  return {static_cast<uint16_t>(range.first()), static_cast<uint16_t>(range.last())};
}

SlotMap::Node ToNode(const v1::Shard::Node& node) {
  const v1::Address& address = node.address();
  return {NodeId(node.id()),      address.host(), address.port(),
          address.control_port(), node.in_sync(), node.hostname()};
}

std::shared_ptr<const SlotMap> ToSlotMap(const v1::ShardMap& map, const std::string& own_group) {
  auto result = std::make_shared<SlotMap>();
  result->generation = map.stamp().generation();
  for (const v1::Shard& shard : map.shards()) {
    const auto index = static_cast<uint16_t>(result->shards.size());
    SlotMap::Shard& entry = result->shards.emplace_back(SlotMap::Shard{
        .group = shard.group(), .epoch = EpochOf(shard), .failing_over = shard.failing_over()});
    for (const v1::Shard::Node& node : shard.nodes()) entry.nodes.push_back(ToNode(node));
    for (const v1::SlotRange& range : shard.slots()) {
      entry.ranges.push_back(ToSlotRange(range));
      std::fill_n(result->owners.begin() + range.first(), CountSlots(range), index);
    }
    if (shard.group() == own_group) result->own_shard = index;
  }
  return result;
}

// The source deletes its keys once the slots have changed their owner. So the target is ready only
// when its replicas have the import too, even in `async`, and a failover could not lose it.
bool IsReplicated(const Assignment& assignment, const DataReport& report, uint64_t offset) {
  const auto ack_of = [](const DataReport::Link& link) {
    return LinkAck{link.process, link.acknowledged};
  };
  return ReplicatedOffset(assignment.counted, report.links, ack_of) >= offset;
}

v1::ShardStatus::Stage StageOf(const Assignment& assignment, const DataReport& report) {
  const MoveReport& move = report.slots->move;
  switch (move.stage) {
    case MoveReport::Stage::kCopying:
      return v1::ShardStatus::STAGE_COPYING;
    case MoveReport::Stage::kPaused:
      return v1::ShardStatus::STAGE_PAUSED;
    case MoveReport::Stage::kImported:
      return IsReplicated(assignment, report, move.offset) ||
                     !Enforced(SafetyRule::kImportReachesReplicas)
                 ? v1::ShardStatus::STAGE_READY
                 : v1::ShardStatus::STAGE_IMPORTED;
    case MoveReport::Stage::kFailed:
      break;
  }
  return v1::ShardStatus::STAGE_FAILED;
}

}  // namespace

SlotMapStore::SlotMapStore(AgentEndpoint& endpoint, DurableState& durable)
    : endpoint_(endpoint), durable_(durable) {
  if (IsWellFormed(durable.state().map())) Activate(durable.state().map());
}

void SlotMapStore::Learn(const v1::ShardMap& map) {
  const v1::MapStamp& known = latest().stamp();
  const bool first = known.ensemble() != endpoint_.ensemble();
  if (map.stamp().ensemble() != endpoint_.ensemble() || !(first || IsLater(map.stamp(), known)) ||
      !IsWellFormed(map)) {
    return;
  }
  if (first || map.stamp().generation() != known.generation()) last_save_ = durable_.StoreMap(map);
  REDOUBT_CHECK(durable_.state().map().stamp().generation() == map.stamp().generation());
  if (unsaved_.size() == 2) unsaved_.pop_back();
  unsaved_.push_back({map, last_save_});
}

void SlotMapStore::Forget() {
  unsaved_.clear();
  active_.Clear();
  slot_map_.reset();
  durable_.StoreMap(active_);
}

void SlotMapStore::Step() {
  while (!unsaved_.empty() && durable_.IsSaved(unsaved_.front().save)) {
    Activate(std::move(unsaved_.front().map));
    unsaved_.pop_front();
  }
}

void SlotMapStore::Activate(v1::ShardMap map) {
  active_ = std::move(map);
  slot_map_ = ToSlotMap(active_, durable_.state().group().name());
}

void SlotMapStore::AddToAssignment(Assignment& wanted, uint64_t least_generation,
                                   bool leader_heard) const {
  const v1::MapStamp& stamp = active_.stamp();
  const bool stale = stamp.generation() < least_generation;
  if (slot_map_ == nullptr || stamp.ensemble() != wanted.ensemble ||
      (stale && Enforced(SafetyRule::kMapAsNewAsPromotion))) {
    return;
  }
  wanted.slot_map = slot_map_;
  if (wanted.duty != Assignment::Duty::kMaster) return;

  const auto is_us = [&](const v1::Move::Party& party) {
    return EpochOf(party) == wanted.epoch && ToProcessId(party.master()) == wanted.self;
  };
  for (const v1::Move& move : active_.moves()) {
    const bool gives = is_us(move.source());
    if (!gives && !is_us(move.target())) continue;
    const v1::Move::Party& peer = gives ? move.target() : move.source();
    wanted.move = {.id = move.id(),
                   .side = gives ? MoveOrder::Side::kSource : MoveOrder::Side::kTarget,
                   .slots = ToSlotRange(move.slots()),
                   .peer = ToNode(FindShard(active_, peer.group())->nodes(0)),
                   .may_pause = gives && leader_heard};
  }
}

void SlotMapStore::OnReport(const Assignment& assignment, const DataReport& report) {
  if (report.serial != assignment.serial) return;
  applied_generation_ = assignment.slot_map != nullptr ? assignment.slot_map->generation : 0;
}

void SlotMapStore::Describe(const Assignment& assignment, const DataReport& report,
                            v1::ShardStatus& status) const {
  if (latest().has_stamp()) *status.mutable_stamp() = latest().stamp();
  status.set_applied_generation(applied_generation_);
  status.set_hostname(report.slots->hostname);
  status.set_keys(report.slots->keys);
  status.set_stray_keys(report.slots->stray_keys);
  const MoveReport& move = report.slots->move;
  if (!assignment.move || assignment.move->id != move.id) return;
  v1::ShardStatus::Progress& progress = *status.mutable_progress();
  progress.set_move(move.id);
  progress.set_stage(StageOf(assignment, report));
  progress.set_keys(move.keys);
  progress.set_bytes(move.bytes);
  progress.set_error(move.error);
}

}  // namespace redoubt::agent
