#include "sentinel/protocol/sharding/sharding.h"

#include "proto/model/shard_map.h"
#include "sentinel/protocol/sharding/cluster_edits.h"

namespace redoubt::sentinel {
namespace {

// This is also how long a follower waits before it sends a map, so that the leader can do so first.
constexpr Millis kMapResendInterval{150};

}  // namespace

Sharding::Sharding(SentinelEndpoint& endpoint, Peers& peers, const Consensus& consensus,
                   const Groups& groups)
    : endpoint_(endpoint), peers_(peers), consensus_(consensus), groups_(groups), synced_(map()) {}

void Sharding::Sync() {
  const bool new_ensemble = std::exchange(ensemble_, endpoint_.ensemble()) != endpoint_.ensemble();
  if (new_ensemble || !recovery_) recovery_.emplace(endpoint_, groups_);
  const uint64_t term_led = consensus_.leading() ? endpoint_.state().term() : 0;
  if (std::exchange(term_led_, term_led) != term_led || new_ensemble) {
    mover_.reset();
    waiting_for_.clear();
    if (term_led != 0) mover_.emplace(endpoint_, groups_);
  }
  if (map().stamp().SerializeAsString() == synced_.stamp().SerializeAsString()) return;
  const v1::ShardMap old = std::exchange(synced_, map());
  send_at_.clear();
  const auto offer_to = [&](const std::string& name) {
    const MonitoredGroup* group = groups_.Find(name);
    if (group == nullptr || !map().has_stamp()) return;
    for (const v1::Member& member : group->monitor.group().members()) Offer(group->monitor, member);
  };
  // The two ends of each move get the map first, since clients are waiting for the paused slots
  // there.
  for (const v1::Move& move : old.moves()) {
    offer_to(move.target().group());
    offer_to(move.source().group());
  }
  for (const v1::Shard& shard : map().shards()) offer_to(shard.group());
  if (map().has_stamp()) AnnounceChanges(old);
}

void Sharding::AnnounceChanges(const v1::ShardMap& old) {
  const auto lacks = [](const v1::ShardMap& other, const v1::Move& move) {
    return std::ranges::count(other.moves(), move.id(), &v1::Move::id) == 0;
  };
  const auto announce = [&](const char* channel, const v1::Move& move) {
    endpoint_.Announce(channel, fmt::format("slots {} from {} to {}", FormatSlots(move.slots()),
                                            move.source().group(), move.target().group()));
  };
  for (const v1::Shard& shard : map().shards()) {
    if (!FindShard(old, shard.group())) endpoint_.Announce("+shard", shard.group(), shard.group());
  }
  for (const v1::Move& move : old.moves()) {
    if (!lacks(map(), move)) continue;
    const v1::Shard* target = FindShard(map(), move.target().group());
    const bool done = target != nullptr && HoldsSlots(target->slots(), move.slots());
    announce(done ? "+move-done" : "-move-undone", move);
  }
  for (const v1::Move& move : map().moves()) {
    if (lacks(old, move)) announce("+move", move);
  }
  for (const v1::Shard& shard : old.shards()) {
    if (!FindShard(map(), shard.group()))
      endpoint_.Announce("-shard", shard.group(), shard.group());
  }
}

void Sharding::OnEnvelope(const GroupMonitor& monitor, const v1::Envelope& envelope) {
  if (envelope.has_shard_map()) recovery_->OnMap(envelope.shard_map());
  if (!envelope.status().has_shard()) return;
  recovery_->OnStatus(envelope, consensus_.leading());
  const v1::Member* member = FindMember(monitor.group(), envelope.from_id());
  if (member != nullptr && map().has_stamp()) Offer(monitor, *member);
}

// Sends the map to a member that lacks it. A group that never was a shard gets no map, since its
// nodes would conclude that none of their keys are theirs, and delete them.
void Sharding::Offer(const GroupMonitor& monitor, const v1::Member& member) {
  const v1::NodeStatus& status = monitor.Find(member.id())->status;
  const v1::MapStamp& stamp = status.shard().stamp();
  const bool lacks = stamp.ensemble() == endpoint_.ensemble()
                         ? IsLater(map().stamp(), stamp)
                         : status.has_shard() && FindShard(map(), monitor.name()) != nullptr;
  if (!lacks || recovery_->needed()) return;
  const MonoTime now = endpoint_.now();
  MonoTime& send_at =
      send_at_.try_emplace(member.id(), consensus_.leading() ? now : now + kMapResendInterval)
          .first->second;
  if (now < send_at) return;
  send_at = now + kMapResendInterval;
  *endpoint_.ToNode(member.address(), monitor.name()).mutable_shard_map() = map();
}

std::optional<v1::Record> Sharding::NextRecord() {
  if (!mover_) return std::nullopt;
  std::optional<v1::Record> next;
  if (recovery_->needed()) {
    next = recovery_->Step();
  } else if (std::optional<v1::Cluster> cluster = mover_->Step(consensus_.committed().cluster())) {
    next = consensus_.committed();
    *next->mutable_cluster() = *std::move(cluster);
  }
  const std::string& reason =
      recovery_->needed() ? recovery_->waiting_for() : mover_->waiting_for();
  if (waiting_for_ != reason) {
    waiting_for_ = reason;
    peers_.SendHelloNow();
    endpoint_.MarkChanged();
  }
  return next;
}

Status Sharding::Apply(const v1::Command& command, v1::Record& next) const {
  if (recovery_->needed()) {
    return Error("TRYAGAIN The sentinels are taking over the shard map from the nodes");
  }
  return EditCluster(command, groups_, next);
}

void Sharding::Reconcile(v1::Record& next) const {
  ReconcileCluster(consensus_.committed(), recovery_->generation_seen(), next);
}

void Sharding::Fill(v1::Hello& hello) const { hello.set_cluster_waiting_for(waiting_for_); }

void Sharding::AddProblems(std::vector<std::string>& problems) const {
  if (recovery_->needed() && !waiting_for_.empty()) {
    problems.push_back("the cluster is waiting for " + waiting_for_);
  }
}

std::optional<ClusterView> Sharding::View() const {
  if (!map().has_stamp()) return std::nullopt;
  const v1::Cluster& cluster = consensus_.committed().cluster();
  ClusterView view{.generation = map().stamp().generation(),
                   .plan = {cluster.plan().begin(), cluster.plan().end()}};
  for (const v1::Shard& shard : map().shards()) view.shards.push_back(ViewOf(shard));
  for (const v1::Move& move : map().moves()) {
    const auto* progress = FindProgress(groups_, move, move.source());
    MoveView& entry = view.moves.emplace_back();
    *entry.transfer.mutable_slots() = move.slots();
    entry.transfer.set_source(move.source().group());
    entry.transfer.set_target(move.target().group());
    entry.paused = progress != nullptr && progress->stage() == v1::ShardStatus::STAGE_PAUSED;
    entry.keys = progress != nullptr ? progress->keys() : 0;
  }
  if (consensus_.leading()) {
    view.waiting_for = waiting_for_;
  } else if (const Peer* leader = peers_.Find(consensus_.leader())) {
    view.waiting_for = leader->hello.cluster_waiting_for();
  } else if (!view.plan.empty()) {
    view.waiting_for = "a majority of the sentinels";
  }
  return view;
}

ShardView Sharding::ViewOf(const v1::Shard& shard) const {
  const GroupMonitor& monitor = groups_.MonitorOf(shard.group());
  ShardView view{.name = shard.group(),
                 .ranges = {shard.slots().begin(), shard.slots().end()},
                 .leaving = Contains(consensus_.committed().cluster().leaving(), shard.group()),
                 .settled = monitor.ServingMaster() != nullptr};
  if (const NodeHealth* master = monitor.Find(shard.nodes(0).id())) {
    view.keys = master->status.shard().keys();
    view.stray_keys = master->status.shard().stray_keys();
  }
  for (const v1::Member& member : monitor.group().members()) {
    if (!monitor.IsUp(member.id()) || monitor.LacksClusterMode(member.id())) continue;
    const v1::ShardStatus& status = monitor.Find(member.id())->status.shard();
    view.settled &= status.applied_generation() == map().stamp().generation() &&
                    !IsLater(map().stamp(), status.stamp());
  }
  view.settled &= view.stray_keys == 0;
  return view;
}

}  // namespace redoubt::sentinel
