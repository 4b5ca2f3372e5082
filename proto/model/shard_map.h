// Look-ups and arithmetic on the shard map, for sentinels, nodes and redoubtctl alike.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "common/slots.h"
#include "proto/record.pb.h"

namespace redoubt {

using SlotRanges = google::protobuf::RepeatedPtrField<v1::SlotRange>;
using Shards = google::protobuf::RepeatedPtrField<v1::Shard>;
using Transfers = google::protobuf::RepeatedPtrField<v1::Transfer>;

// Generations go on rising from one ensemble to the one that supersedes it.
inline bool IsLater(const v1::MapStamp& a, const v1::MapStamp& b) {
  return std::pair(a.generation(), a.version()) > std::pair(b.generation(), b.version());
}

// These return null if that group is no shard.
const v1::Shard* FindShard(const v1::ShardMap& map, std::string_view group);
v1::Shard* FindShard(v1::ShardMap* map, std::string_view group);

// Every slot is in exactly one shard, every shard has a node, and the moves name shards.
bool IsWellFormed(const v1::ShardMap& map);

v1::SlotRange MakeSlotRange(uint32_t first, uint32_t last);
inline bool IsValid(const v1::SlotRange& range) {
  return range.first() <= range.last() && range.last() < kSlotCount;
}
inline uint32_t CountSlots(const v1::SlotRange& range) { return range.last() - range.first() + 1; }
uint32_t CountSlots(const SlotRanges& ranges);
// "0-5460", or "17" for a single slot.
std::string FormatSlots(const v1::SlotRange& range);

// `ranges` are ascending and not adjacent, and stay so.
bool HoldsSlots(const SlotRanges& ranges, const v1::SlotRange& wanted);
void AddSlots(SlotRanges& ranges, const v1::SlotRange& added);
void RemoveSlots(SlotRanges& ranges, const v1::SlotRange& removed);

// Moves as few slots as leave the shards with equal shares, and those in `leaving` with none. At
// least one shard must stay.
Transfers PlanBalance(const Shards& shards, std::span<const std::string> leaving);

}  // namespace redoubt
