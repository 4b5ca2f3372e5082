#include "sentinel/proxy/routes.h"

#include <algorithm>

namespace redoubt::proxy {
namespace {

constexpr Duration kHoldBeyondDetection = Seconds(10);

template <typename Predicate>
size_t CountSightings(const Routes::Sightings& sightings, Predicate counts) {
  return std::ranges::count_if(sightings, [&](const auto& entry) { return counts(entry.second); });
}

}  // namespace

void Routes::Update(const Sightings& sightings) {
  ChooseEnsemble(sightings);
  const Sighting* trusted = MostTrusted(sightings);
  if (trusted == nullptr) {
    // No sentinel that can be reached knows anything about the master.
    master_down_ = false;
    return;
  }
  epoch_ = trusted->epoch;
  master_ = trusted->master;
  // One sentinel that is cut off from the master must not make the proxy unready.
  master_down_ = CountSightings(sightings, [&](const Sighting& each) {
                   return each.ensemble == ensemble_ && each.master == master_ && !each.master_down;
                 }) == 0;
  longest_detection_ = trusted->longest_detection;
  in_sync_.clear();
  readers_.clear();
  for (const auto& [id, each] : sightings) {
    if (each.ensemble != ensemble_ || each.epoch != epoch_ || each.master != master_) continue;
    for (const Sighting::Replica& replica : each.replicas) {
      if (std::ranges::count(in_sync_, replica.address) != 0) continue;
      in_sync_.push_back(replica.address);
      if (!zone_.empty() && replica.zone == zone_) readers_.push_back(replica.address);
    }
  }
  if (readers_.empty()) readers_ = in_sync_;
  if (readers_.empty()) readers_ = {*master_};
}

// Epochs can be compared only within one ensemble. The first one heard of counts, until a majority
// of the configured sentinels belongs to another. The epoch also starts again when a majority has
// forgotten the group, as after SENTINEL REMOVE.
void Routes::ChooseEnsemble(const Sightings& sightings) {
  for (const auto& [id, candidate] : sightings) {
    if (candidate.ensemble.empty() || candidate.ensemble == ensemble_ || !candidate.master)
      continue;
    const auto agrees = [&name = candidate.ensemble](const Sighting& each) {
      return each.ensemble == name;
    };
    const size_t members = CountSightings(sightings, agrees);
    if (!ensemble_.empty() && (members < majority_ || 2 * members <= sightings.size())) continue;
    ensemble_ = candidate.ensemble;
    epoch_ = 0;
  }
  const auto forgot = [&](const Sighting& each) {
    return each.ensemble == ensemble_ && !each.master;
  };
  if (CountSightings(sightings, forgot) >= majority_) epoch_ = 0;
}

// The highest epoch counts. Within an epoch the master may get a new address, and then the address
// that most sentinels give counts.
const Sighting* Routes::MostTrusted(const Sightings& sightings) const {
  const Sighting* best = nullptr;
  std::tuple<uint64_t, size_t, bool> best_rank;
  for (const auto& [id, candidate] : sightings) {
    if (candidate.ensemble != ensemble_ || !candidate.master || candidate.epoch == 0 ||
        candidate.epoch < epoch_) {
      continue;
    }
    const auto agrees = [&one = candidate](const Sighting& each) {
      return each.ensemble == one.ensemble && each.epoch == one.epoch && each.master == one.master;
    };
    const std::tuple rank(candidate.epoch, CountSightings(sightings, agrees),
                          candidate.master == master_);
    if (best != nullptr && rank <= best_rank) continue;
    best = &candidate;
    best_rank = rank;
  }
  return best;
}

bool Routes::IsFitToRead(const HostPort& node) const {
  return node == master_ || std::ranges::count(in_sync_, node) != 0;
}

Duration Routes::default_hold_timeout() const { return longest_detection_ + kHoldBeyondDetection; }

}  // namespace redoubt::proxy
