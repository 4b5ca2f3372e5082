#include "tests/sim/slot_oracle.h"

namespace redoubt::sim {

WriteId SlotOracle::NewWrite(uint16_t slot) {
  return Add({slot, static_cast<WriteId>(entries_.size())});
}

WriteId SlotOracle::NewCopy(WriteId value) { return Add(entries_[value]); }

WriteId SlotOracle::NewDeletion(uint16_t slot) { return Add({slot, 0}); }

WriteId SlotOracle::Add(Entry entry) {
  entries_.push_back(entry);
  return entries_.size() - 1;
}

void SlotOracle::OnKept(WriteId id) {
  if (entries_[id].value == id && id >= forgiven_before_) kept_[entries_[id].slot].push_back(id);
}

void SlotOracle::Forgive() {
  kept_.clear();
  forgiven_before_ = entries_.size();
}

SlotOracle::Sighting SlotOracle::Look(uint16_t slot, const std::string& shard, uint64_t generation,
                                      const History& values) const {
  Sighting sighting{slot, shard, generation, world_.now()};
  History sorted = values;
  std::ranges::sort(sorted);
  if (const auto twice = std::ranges::adjacent_find(sorted); twice != sorted.end()) {
    sighting.flaw = fmt::format("with write {} twice", *twice);
  }
  if (const auto kept = kept_.find(slot); kept != kept_.end()) {
    for (const WriteId value : kept->second) {
      if (std::ranges::binary_search(sorted, value)) continue;
      sighting.flaw = fmt::format("without write {}", value);
    }
  }
  return sighting;
}

void SlotOracle::OnReply(const std::string& node, const Sighting& sighting) {
  const Duration ran_at = sighting.ran_at;
  auto& tenures = tenures_[sighting.slot];
  for (const auto& [key, other] : tenures) {
    const auto& [generation, shard] = key;
    const bool late = generation >= sighting.generation && other.first_ran_at < ran_at;
    const bool early = generation <= sighting.generation && other.last_ran_at > ran_at;
    if (shard == sighting.shard || !(late || early)) continue;
    return Violate(
        fmt::format("P1: {} and {} both serve slot {}", shard, sighting.shard, sighting.slot));
  }
  Tenure& own = tenures.try_emplace({sighting.generation, sighting.shard}, Tenure{ran_at, ran_at})
                    .first->second;
  own = {std::min(own.first_ran_at, ran_at), std::max(own.last_ran_at, ran_at)};
  if (!sighting.flaw.empty()) {
    Violate(fmt::format("P2: {} serves slot {} {}", node, sighting.slot, sighting.flaw));
  }
}

void SlotOracle::Violate(std::string what) {
  if (excused_ || !violation_.empty()) return;
  world_.Trace("oracle", "{}", what);
  violation_ = std::move(what);
}

}  // namespace redoubt::sim
