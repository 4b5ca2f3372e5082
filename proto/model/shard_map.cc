#include "proto/model/shard_map.h"

#include <fmt/format.h>

#include <algorithm>
#include <vector>

namespace redoubt {

const v1::Shard* FindShard(const v1::ShardMap& map, std::string_view group) {
  for (const v1::Shard& shard : map.shards()) {
    if (shard.group() == group) return &shard;
  }
  return nullptr;
}

v1::Shard* FindShard(v1::ShardMap* map, std::string_view group) {
  return const_cast<v1::Shard*>(FindShard(*map, group));
}

bool IsWellFormed(const v1::ShardMap& map) {
  std::vector<std::pair<uint32_t, uint32_t>> ranges;
  for (const v1::Shard& shard : map.shards()) {
    if (shard.nodes().empty()) return false;
    for (const v1::SlotRange& range : shard.slots()) {
      if (!IsValid(range)) return false;
      ranges.emplace_back(range.first(), range.last());
    }
  }
  std::sort(ranges.begin(), ranges.end());
  uint32_t next = 0;
  for (const auto& [first, last] : ranges) {
    if (first != next) return false;
    next = last + 1;
  }
  return next == kSlotCount && map.shards_size() <= static_cast<int>(kSlotCount) &&
         std::all_of(map.moves().begin(), map.moves().end(), [&](const v1::Move& move) {
           return IsValid(move.slots()) && FindShard(map, move.source().group()) != nullptr &&
                  FindShard(map, move.target().group()) != nullptr;
         });
}

v1::SlotRange MakeSlotRange(uint32_t first, uint32_t last) {
  v1::SlotRange range;
  range.set_first(first);
  range.set_last(last);
  return range;
}

uint32_t CountSlots(const SlotRanges& ranges) {
  uint32_t count = 0;
  for (const v1::SlotRange& range : ranges) count += CountSlots(range);
  return count;
}

std::string FormatSlots(const v1::SlotRange& range) {
  if (range.first() == range.last()) return std::to_string(range.first());
  return fmt::format("{}-{}", range.first(), range.last());
}

bool HoldsSlots(const SlotRanges& ranges, const v1::SlotRange& wanted) {
  return std::any_of(ranges.begin(), ranges.end(), [&](const v1::SlotRange& range) {
    return range.first() <= wanted.first() && wanted.last() <= range.last();
  });
}

void AddSlots(SlotRanges& ranges, const v1::SlotRange& added) {
  SlotRanges before;
  SlotRanges after;
  v1::SlotRange merged = added;
  for (const v1::SlotRange& range : ranges) {
    if (range.last() + 1 < added.first()) {
      *before.Add() = range;
    } else if (range.first() > added.last() + 1) {
      *after.Add() = range;
    } else {
      merged.set_first(std::min(merged.first(), range.first()));
      merged.set_last(std::max(merged.last(), range.last()));
    }
  }
  *before.Add() = merged;
  before.MergeFrom(after);
  ranges = std::move(before);
}

void RemoveSlots(SlotRanges& ranges, const v1::SlotRange& removed) {
  SlotRanges rest;
  for (const v1::SlotRange& range : ranges) {
    if (range.first() < removed.first()) {
      *rest.Add() = MakeSlotRange(range.first(), std::min(range.last(), removed.first() - 1));
    }
    if (range.last() > removed.last()) {
      *rest.Add() = MakeSlotRange(std::max(range.first(), removed.last() + 1), range.last());
    }
  }
  ranges = std::move(rest);
}

Transfers PlanBalance(const Shards& shards, std::span<const std::string> leaving) {
  struct Account {
    v1::Shard shard;
    int surplus;
  };
  std::vector<Account> accounts;
  for (const v1::Shard& shard : shards) {
    accounts.push_back({shard, static_cast<int>(CountSlots(shard.slots()))});
  }
  std::vector<Account*> staying;
  for (Account& account : accounts) {
    if (std::ranges::count(leaving, account.shard.group()) == 0) staying.push_back(&account);
  }
  // The slots that do not divide evenly stay with those that have the most.
  std::stable_sort(staying.begin(), staying.end(),
                   [](const Account* a, const Account* b) { return a->surplus > b->surplus; });
  for (size_t i = 0; i < staying.size(); ++i) {
    staying[i]->surplus -=
        static_cast<int>(kSlotCount / staying.size() + (i < kSlotCount % staying.size() ? 1 : 0));
  }

  Transfers plan;
  for (Account& source : accounts) {
    for (Account& target : accounts) {
      while (source.surplus > 0 && target.surplus < 0) {
        const v1::SlotRange& top = *source.shard.slots().rbegin();
        const int count =
            std::min({source.surplus, -target.surplus, static_cast<int>(CountSlots(top))});
        v1::Transfer& transfer = *plan.Add();
        *transfer.mutable_slots() = MakeSlotRange(top.last() + 1 - count, top.last());
        transfer.set_source(source.shard.group());
        transfer.set_target(target.shard.group());
        RemoveSlots(*source.shard.mutable_slots(), transfer.slots());
        source.surplus -= count;
        target.surplus += count;
      }
    }
  }
  return plan;
}

}  // namespace redoubt
