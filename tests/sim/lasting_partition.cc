#include "tests/sim/lasting_partition.h"

#include <bit>

#include "sentinel/protocol/record.h"
#include "tests/sim/faults.h"

namespace redoubt::sim {

LastingPartition::LastingPartition(Cluster& cluster) : cluster_(cluster), world_(cluster.world()) {
  const double share = OneOf(world_.random(), {0.1, 0.2, 0.4});
  for (const Host* a : world_.hosts()) {
    for (const Host* b : world_.hosts()) {
      if (a->index() < b->index() && world_.Chance(share)) links_.emplace_back(a, b);
    }
  }
  harm_ =
      OneOf(world_.random(), {Harm::kProcess, Harm::kProcess, Harm::kDataPort, Harm::kControlPort});
  if (world_.Chance(0.7)) victim_ = cluster_.Master();
}

void LastingPartition::Cut() {
  for (const auto& [a, b] : links_) {
    world_.Trace(a->name(), "is cut off from {} for good", b->name());
    world_.Cut(*a, *b, Plane::kBoth);
    world_.Cut(*b, *a, Plane::kBoth);
  }
  if (victim_ == nullptr) return;
  world_.Trace(victim_->name(), "suffers harm {} for good", static_cast<int>(harm_));
  if (harm_ == Harm::kProcess) victim_->Kill();
  victim_->data_port_dead = harm_ == Harm::kDataPort;
  victim_->control_port_dead = harm_ == Harm::kControlPort;
}

void LastingPartition::StartSurvivors() {
  for (Host* host : world_.hosts()) {
    if (host == victim_ && harm_ == Harm::kProcess) {
      host->Kill();
    } else if (!host->spare()) {
      host->Start();
    }
  }
}

void LastingPartition::Heal() {
  world_.Trace("chaos", "the lasting partition heals");
  world_.Heal();
  if (victim_ != nullptr) victim_->data_port_dead = victim_->control_port_dead = false;
}

bool LastingPartition::OwesProgress() const {
  // Records are ranked as Raft ranks them. A sentinel that the leader cannot reach may keep a
  // proposal with a higher epoch, which was never committed.
  const auto rank = [](const SimSentinel& each) {
    return std::pair(each.disk.stored().term(), each.disk.stored().version());
  };
  const v1::Record& record =
      std::ranges::max_element(cluster_.sentinels(), {}, rank)->disk.stored();
  const v1::Monitor* monitor = sentinel::FindMonitor(record.monitors(), kGroup);
  const v1::Group* latest = monitor != nullptr ? &monitor->group() : nullptr;
  return latest != nullptr && cluster_.EnsembleIsWhole() &&
         std::ranges::any_of(cluster_.nodes(), [&](const SimNode& node) {
           return IsEligible(node, *latest) && MajorityReaches(node);
         });
}

bool LastingPartition::Reaches(const Host& from, const Host& to) const {
  return !world_.IsCut(from, to, Plane::kControl);
}

bool LastingPartition::IsEligible(const SimNode& node, const v1::Group& group) const {
  const v1::Process* entry = FindInSync(group, node.id());
  return node.running() && &node != victim_ && node.config.priority != 0 && entry != nullptr &&
         entry->incarnation() == node.plane()->assignment().self.incarnation.value();
}

bool LastingPartition::MajorityReaches(const SimNode& node) const {
  const std::deque<SimSentinel>& all = cluster_.sentinels();
  for (uint32_t set = 1; set < 1U << all.size(); ++set) {
    bool works = 2 * static_cast<size_t>(std::popcount(set)) > all.size();
    for (size_t i = 0; i < all.size(); ++i) {
      for (size_t j = 0; j < all.size() && (set >> i & 1) != 0; ++j) {
        works = works && Reaches(all[i], node) && ((set >> j & 1) == 0 || Reaches(all[i], all[j]));
      }
    }
    if (works) return true;
  }
  return false;
}

}  // namespace redoubt::sim
