#include "sentinel/protocol/sharding/slot_mover.h"

#include <set>

#include "proto/model/shard_map.h"

namespace redoubt::sentinel {
namespace {

// Bounds what an undone move wastes, and how much data is in two shards at once.
constexpr uint32_t kSlotsPerMove = 4096;
constexpr Seconds kLongestPause{2};
constexpr Seconds kLongestStandstill{10};
constexpr Millis kFirstRetry{50};
constexpr int kMostDoublings = 6;

void HandOver(const v1::Move& move, v1::Cluster& cluster) {
  RemoveSlots(*FindShard(cluster.mutable_map(), move.source().group())->mutable_slots(),
              move.slots());
  AddSlots(*FindShard(cluster.mutable_map(), move.target().group())->mutable_slots(), move.slots());
  for (v1::Transfer& transfer : *cluster.mutable_plan()) {
    if (transfer.slots().first() == move.slots().first()) {
      transfer.mutable_slots()->set_first(move.slots().last() + 1);
      break;
    }
  }
  EraseIf(cluster.mutable_plan(), [](const v1::Transfer& each) { return !IsValid(each.slots()); });
}

// Whether a move should wait for a replica of the target to be in sync. Without the wait, data that
// has two copies at the source would have only one at the target. A replica that is down is not
// waited for; `min-replicas-to-write` is for operators who want that.
bool AwaitsReplica(const Groups& groups, const std::string& source, const std::string& target) {
  const GroupMonitor& monitor = groups.MonitorOf(target);
  const auto up = std::ranges::count_if(
      monitor.group().members(), [&](const v1::Member& each) { return monitor.IsUp(each.id()); });
  return groups.MonitorOf(source).group().in_sync_size() > 1 && up > 1 &&
         monitor.group().in_sync_size() < 2;
}

}  // namespace

const v1::ShardStatus::Progress* FindProgress(const Groups& groups, const v1::Move& move,
                                              const v1::Move::Party& party) {
  const NodeHealth* health = groups.MonitorOf(party.group()).Find(party.master().id());
  if (health == nullptr) return nullptr;
  // Only the process that the move names ever has an order with its id.
  const v1::ShardStatus::Progress& progress = health->status.shard().progress();
  return progress.move() == move.id() ? &progress : nullptr;
}

std::optional<v1::Cluster> SlotMover::Step(const v1::Cluster& committed) {
  waiting_for_.clear();
  std::erase_if(progress_, [&](const auto& entry) {
    return std::ranges::count(committed.map().moves(), entry.first, &v1::Move::id) == 0;
  });
  if (committed.plan().empty()) failures_ = 0;
  if (committed.plan().empty() && committed.leaving().empty()) return std::nullopt;

  v1::Cluster next = committed;
  bool changed = RemoveLeavingShards(next);
  changed |= EndMoves(next);
  if (endpoint_.Due(retry_at_)) changed |= BeginMoves(next);
  if (waiting_for_.empty() && failures_ != 0) {
    waiting_for_ = "another try, as the last was undone: " + last_failure_;
  }
  return changed ? std::optional(std::move(next)) : std::nullopt;
}

bool SlotMover::EndMoves(v1::Cluster& cluster) {
  std::set<uint64_t> ended;
  for (const v1::Move& move : cluster.map().moves()) {
    const auto* target = FindProgress(groups_, move, move.target());
    if (target != nullptr && target->stage() == v1::ShardStatus::STAGE_READY &&
        !AwaitsReplica(groups_, move.source().group(), move.target().group())) {
      HandOver(move, cluster);
      failures_ = 0;
      ended.insert(move.id());
    } else if (std::string trouble = ReasonToUndo(move); !trouble.empty()) {
      endpoint_.Log(log::Level::kWarning, "Undoing the move of slots {} from {} to {}: {}",
                    FormatSlots(move.slots()), move.source().group(), move.target().group(),
                    trouble);
      last_failure_ = std::move(trouble);
      retry_at_ = endpoint_.now() + kFirstRetry * (1 << std::min(failures_++, kMostDoublings));
      ended.insert(move.id());
    }
  }
  return EraseIf(cluster.mutable_map()->mutable_moves(),
                 [&](const v1::Move& move) { return ended.contains(move.id()); });
}

std::string SlotMover::ReasonToUndo(const v1::Move& move) {
  const MonoTime now = endpoint_.now();
  MoveProgress& tracked =
      progress_.try_emplace(move.id(), MoveProgress{.advanced_at = now}).first->second;
  uint64_t bytes = 0;
  for (const v1::Move::Party* party : {&move.source(), &move.target()}) {
    if (groups_.MonitorOf(party->group()).MasterIsOutOfReach()) {
      return fmt::format("the master of {} is down", party->group());
    }
    const auto* progress = FindProgress(groups_, move, *party);
    if (progress == nullptr) continue;
    if (progress->stage() == v1::ShardStatus::STAGE_FAILED) {
      return fmt::format("the master of {} says: {}", party->group(), progress->error());
    }
    if (progress->stage() != v1::ShardStatus::STAGE_COPYING && !tracked.paused_at) {
      tracked.paused_at = now;
    }
    bytes += progress->bytes();
  }
  if (std::exchange(tracked.bytes, bytes) != bytes) tracked.advanced_at = now;
  if (tracked.paused_at && endpoint_.Due(*tracked.paused_at + kLongestPause)) {
    return fmt::format("{} or its replicas did not finish within {} s of the pause",
                       move.target().group(), kLongestPause.count());
  }
  if (!endpoint_.Due(tracked.advanced_at + kLongestStandstill)) return {};
  return fmt::format("nothing passed between the masters of {} and {} for {} s",
                     move.source().group(), move.target().group(), kLongestStandstill.count());
}

bool SlotMover::BeginMoves(v1::Cluster& cluster) {
  std::set<std::string> busy;
  for (const v1::Move& move : cluster.map().moves()) {
    busy.insert({move.source().group(), move.target().group()});
  }
  const size_t were_busy = busy.size();
  for (const v1::Transfer& transfer : cluster.plan()) {
    if (busy.contains(transfer.source()) || busy.contains(transfer.target())) continue;
    v1::Move move;
    if (!FillParty(transfer.source(), *move.mutable_source()) ||
        !FillParty(transfer.target(), *move.mutable_target())) {
      continue;
    }
    if (AwaitsReplica(groups_, transfer.source(), transfer.target())) {
      waiting_for_ = fmt::format("a replica of {} to be in sync", transfer.target());
      continue;
    }
    move.set_id(endpoint_.NewId());
    const uint32_t first = transfer.slots().first();
    *move.mutable_slots() =
        MakeSlotRange(first, std::min(transfer.slots().last(), first + kSlotsPerMove - 1));
    *cluster.mutable_map()->add_moves() = std::move(move);
    busy.insert({transfer.source(), transfer.target()});
  }
  return busy.size() != were_busy;
}

bool SlotMover::FillParty(const std::string& group, v1::Move::Party& party) {
  const GroupMonitor& monitor = groups_.MonitorOf(group);
  if (monitor.ServingMaster() == nullptr) {
    waiting_for_ = fmt::format("a master of {}", group);
    return false;
  }
  party.set_group(group);
  party.set_epoch(monitor.group().epoch());
  *party.mutable_master() = monitor.group().master();
  return true;
}

// A group that is down is not waited for: it deletes what it has left when it comes back.
bool SlotMover::RemoveLeavingShards(v1::Cluster& cluster) const {
  v1::ShardMap& map = *cluster.mutable_map();
  return EraseIf(cluster.mutable_leaving(), [&](const std::string& name) {
    const v1::Shard* shard = FindShard(map, name);
    if (shard == nullptr) return true;
    if (!shard->slots().empty()) return false;
    if (const NodeHealth* master = groups_.MonitorOf(name).ServingMaster()) {
      const v1::ShardStatus& status = master->status.shard();
      if (status.applied_generation() != map.stamp().generation() || status.stray_keys() != 0) {
        return false;
      }
    }
    return EraseIf(map.mutable_shards(),
                   [&](const v1::Shard& each) { return each.group() == name; });
  });
}

}  // namespace redoubt::sentinel
