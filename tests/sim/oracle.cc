#include "tests/sim/oracle.h"

namespace redoubt::sim {
namespace {

// Whether `history` begins with the first `count` writes of `other`.
bool Holds(const History& history, const History& other, size_t count) {
  return count == 0 || (history.size() >= count && history[count - 1] == other[count - 1]);
}

}  // namespace

void Oracle::OnCommitted(uint64_t ensemble, const v1::Group& group) {
  const std::string bytes = group.SerializeAsString();
  if (committed_.try_emplace({ensemble, group.epoch(), group.version()}, bytes).first->second !=
      bytes) {
    Violate(fmt::format("P1: the sentinels decided version {} of epoch {} in two ways",
                        group.version(), group.epoch()));
  }
}

void Oracle::OnDataEpoch(const std::string& node, uint64_t epoch, const History& history) {
  const auto reign = reigns_.find(epoch);
  if (reign == reigns_.end() || Holds(history, reign->second.history, reign->second.history.size()))
    return;
  Violate(fmt::format("P5: {} claims epoch {} without the data that it began with", node, epoch));
}

void Oracle::OnReadAtOldMaster(const std::string& node, const History& history) {
  if (Holds(history, kept_, vouched_[node]) || LostEveryInSyncNode()) return;
  Violate(fmt::format("P2: {} answered a read without a write that it had acknowledged", node));
}

void Oracle::OnFence(const v1::Group& group) {
  if (!reigns_.empty() && group.epoch() <= reigns_.rbegin()->first) return;
  const auto [set, is_new] = fenced_sets_.try_emplace(group.epoch());
  if (!is_new) return;
  for (const v1::Process& process : group.in_sync()) set->second.push_back(process.incarnation());
}

void Oracle::OnServing(const std::string& node, uint64_t epoch, const History& history,
                       bool restarted) {
  const auto [reign, is_new] = reigns_.try_emplace(epoch, Reign{node, world_.now(), history});
  if (!is_new) {
    return Violate(
        fmt::format("P1: {} and {} both serve epoch {}", reign->second.node, node, epoch));
  }
  // One that was deposed before it began can acknowledge nothing, which OnReply checks.
  if (epoch != reigns_.rbegin()->first) return;
  if (excused_ || LostEveryInSyncNode()) {
    forgiven_before_ = epoch;
    vouched_.clear();
    if (on_forgiven) on_forgiven();
    kept_.erase(std::mismatch(kept_.begin(), kept_.end(), history.begin(), history.end()).first,
                kept_.end());
  } else if (!Holds(history, kept_, kept_.size())) {
    Violate(fmt::format("{}: {} serves epoch {} without write {}", restarted ? "P5" : "P2", node,
                        epoch, kept_.back()));
  }
  fenced_sets_.erase(fenced_sets_.begin(), fenced_sets_.upper_bound(epoch));
}

// P2 and P5 assume one in-sync node that keeps its data. P1 holds even without.
bool Oracle::LostEveryInSyncNode() const {
  return std::any_of(fenced_sets_.begin(), fenced_sets_.end(), [&](const auto& entry) {
    return !entry.second.empty() &&
           std::none_of(entry.second.begin(), entry.second.end(), keeps_data_);
  });
}

void Oracle::OnReply(const std::string& node, uint64_t epoch, Duration ran_at, size_t offset,
                     size_t kept_before) {
  for (auto later = reigns_.upper_bound(epoch); later != reigns_.end(); ++later) {
    if (later->second.began_at >= ran_at) continue;
    return Violate(fmt::format("P1: {} answered in epoch {} after {} began to serve epoch {}", node,
                               epoch, later->second.node, later->first));
  }
  if (offset < kept_before) Violate(fmt::format("P2: {} answered from stale data", node));
}

void Oracle::OnKept(const std::string& node, uint64_t epoch, const History& history,
                    size_t offset) {
  if (epoch < forgiven_before_) return;
  const Reign& latest = reigns_.rbegin()->second;
  const bool deposed = epoch < reigns_.rbegin()->first;
  if (!Holds(history, kept_, std::min(offset, kept_.size())) ||
      (deposed && !Holds(latest.history, history, offset))) {
    return Violate(fmt::format("P2: {} vouched for write {}, which is not in {}'s history", node,
                               history[offset - 1], latest.node));
  }
  vouched_[node] = std::max(vouched_[node], offset);
  if (offset > kept_.size()) {
    kept_.insert(kept_.end(), history.begin() + kept_.size(), history.begin() + offset);
  }
}

void Oracle::Violate(std::string what) {
  if (excused_ || !violation_.empty()) return;
  world_.Trace("oracle", "{}", what);
  violation_ = std::move(what);
}

}  // namespace redoubt::sim
