#include "tests/sim/cluster.h"

#include "proto/model/shard_map.h"
#include "sentinel/protocol/record.h"

namespace redoubt::sim {
namespace {

std::vector<v1::Address> SentinelAddresses(int count) {
  std::vector<v1::Address> addresses;
  for (int i = 1; i <= count; ++i) addresses.push_back(MakeAddress(fmt::format("s{}", i), 26379));
  return addresses;
}

std::string NodeName(int group, size_t index) {
  return static_cast<char>('a' + index) + (group == 0 ? "" : std::to_string(group));
}

}  // namespace

std::string GroupName(int group) { return group == 0 ? kGroup : fmt::format("g{}", group); }

v1::Command CreateCluster(int shards) {
  v1::Command command;
  for (int i = 0; i < shards; ++i) command.mutable_create_cluster()->add_shards(GroupName(i));
  return command;
}

Cluster::Cluster(const ClusterOptions& options)
    : options_(options), world_(options.seed, options.trace), slot_oracle_(world_) {
  world_.on_send = [this](Host& from, const v1::Envelope& envelope) {
    const v1::Group* shown = envelope.has_fence()          ? &envelope.fence().group()
                             : envelope.ping().has_group() ? &envelope.ping().group()
                                                           : nullptr;
    for (int i = 0; shown != nullptr && i < groups(); ++i) {
      if (envelope.group() != GroupName(i)) continue;
      oracle(i).OnCommitted(envelope.ensemble(), *shown);
      if (IsFailingOver(*shown)) oracle(i).OnFence(*shown);
    }
    if (on_send) on_send(from, envelope);
  };
  for (int group = 0; group < options.groups; ++group) {
    groups_.push_back({Oracle(world_, [this, group](uint64_t incarnation) {
      return std::ranges::any_of(groups_[group].nodes, [&](const SimNode* node) {
        return node->KeepsDataOf(incarnation);
      });
    })});
    oracle(group).on_forgiven = [this] { slot_oracle_.Forgive(); };
    for (int i = 0; i < options.nodes; ++i) AddNode(group);
  }
  for (int i = 0; i < options.sentinels; ++i) AddSentinel();
}

SimNode& Cluster::AddNode(int group) {
  std::vector<SimNode*>& members = groups_[group].nodes;
  SimNode& node = nodes_.emplace_back(world_, oracle(group), NodeName(group, members.size()));
  node.config.agent.address = MakeAddress("", 6379);
  node.config.persistence = options_.persistence;
  if (options_.sharded) node.config.slot_oracle = &slot_oracle_;
  if (!members.empty()) node.config.replicaof = HostPort{NodeName(group, 0), 6379};
  if (options_.configs == Configs::kRedoubt) {
    node.config.agent.group = GroupName(group);
    node.config.agent.sentinels = SentinelAddresses(options_.sentinels);
  }
  members.push_back(&node);
  return node;
}

SimSentinel& Cluster::AddSentinel() {
  SimSentinel& sentinel =
      sentinels_.emplace_back(world_, fmt::format("s{}", sentinels_.size() + 1));
  sentinel.config.address = MakeAddress("", 26379);
  if (options_.configs == Configs::kRedoubt) {
    sentinel.config.peers = SentinelAddresses(options_.sentinels);
  }
  for (int group = 0; group < groups(); ++group) {
    MonitorConfig& monitor = sentinel.config.monitors.emplace_back();
    monitor.name = GroupName(group);
    monitor.address = MakeAddress(NodeName(group, 0), 6379);
    monitor.settings.set_quorum(options_.sentinels / 2 + 1);
    monitor.settings.set_down_after_ms(options_.down_after.count());
    monitor.settings.set_sync(options_.sync);
    monitor.settings.set_lease_ms(options_.lease.count());
  }
  return sentinel;
}

SimNode& Cluster::AddImpostor(SimNode& original) {
  const int group = GroupOf(original);
  SimNode& node = node_impostors_.emplace_back(world_, oracle(group), original.name() + "'");
  node.config = original.config;
  node.StandInFor(original);
  original.CountAsLost();
  groups_[group].nodes.push_back(&node);
  return node;
}

SimSentinel& Cluster::AddImpostor(SimSentinel& original) {
  SimSentinel& sentinel = sentinel_impostors_.emplace_back(world_, original.name() + "'");
  sentinel.config = original.config;
  sentinel.StandInFor(original);
  return sentinel;
}

int Cluster::GroupOf(const SimNode& node) const {
  int group = 0;
  while (std::ranges::count(groups_[group].nodes, &node) == 0) ++group;
  return group;
}

std::string Cluster::violation() const {
  for (const Group& group : groups_) {
    if (!group.oracle.violation().empty()) return group.oracle.violation();
  }
  return slot_oracle_.violation();
}

size_t Cluster::promotions() const {
  size_t count = 0;
  for (const Group& group : groups_) count += group.oracle.promotions();
  return count;
}

size_t Cluster::kept() const {
  size_t count = 0;
  for (const Group& group : groups_) count += group.oracle.kept();
  return count;
}

void Cluster::Start() {
  for (Host* host : world_.hosts()) {
    if (!host->spare()) host->Start();
  }
}

SimNode* Cluster::Master(int group) {
  SimNode* master = nullptr;
  const auto epoch = [](const SimNode* node) { return node->plane()->assignment().epoch; };
  for (SimNode* node : groups_[group].nodes) {
    if (!node->serving() || node->plane()->assignment().group != GroupName(group)) continue;
    if (master == nullptr || epoch(node) > epoch(master)) master = node;
  }
  return master;
}

SimSentinel* Cluster::Leader() {
  SimSentinel* leader = nullptr;
  uint64_t term = 0;
  for (SimSentinel& sentinel : sentinels_) {
    if (!sentinel.running()) continue;
    const Topology topology = sentinel.machine().topology();
    if (topology.leader != topology.id || topology.term < term) continue;
    leader = &sentinel;
    term = topology.term;
  }
  return leader;
}

bool Cluster::IsHealthy() {
  for (int group = 0; group < groups(); ++group) {
    if (!IsHealthy(group)) return false;
  }
  return true;
}

bool Cluster::IsHealthy(int group) {
  const SimNode* master = Master(group);
  if (master == nullptr) return false;
  const Assignment& assignment = master->plane()->assignment();
  size_t replicas = 0;
  for (const SimNode* node : groups_[group].nodes) {
    if (!node->running() || node == master) continue;
    if (!node->config.stock) ++replicas;
    if (node->plane()->data().history != master->plane()->data().history) return false;
  }
  const auto in_sync = [](const Assignment::Counted& counted) { return counted.in_sync; };
  if (assignment.writes_paused || assignment.counted.size() != replicas ||
      !std::all_of(assignment.counted.begin(), assignment.counted.end(), in_sync)) {
    return false;
  }
  return std::all_of(sentinels_.begin(), sentinels_.end(), [&](const SimSentinel& sentinel) {
    if (!sentinel.running()) return true;
    const std::optional<GroupView> view = sentinel.machine().group(GroupName(group));
    return view && view->epoch == assignment.epoch.value() && !view->master.down &&
           !view->failing_over && world_.Resolve(view->master.address.host()) == master;
  });
}

const v1::Cluster& Cluster::Recorded() {
  const SimSentinel* leader = Leader();
  return leader != nullptr ? leader->disk.stored().cluster() : v1::Cluster::default_instance();
}

bool Cluster::ShardsAreSettled() {
  const v1::Cluster& cluster = Recorded();
  if (!cluster.has_map() || !cluster.plan().empty() || !cluster.leaving().empty()) return false;
  for (int group = 0; group < groups(); ++group) {
    const SimNode* master = Master(group);
    if (master == nullptr) return false;
    const Assignment& assignment = master->plane()->assignment();
    const SlotReport report = master->plane()->Describe().slots.value();
    const bool current = assignment.slot_map != nullptr &&
                         assignment.slot_map->generation == cluster.map().stamp().generation();
    const bool shard = FindShard(cluster.map(), assignment.group) != nullptr;
    if (assignment.move || report.stray_keys != 0 || (shard ? !current : report.keys != 0)) {
      return false;
    }
  }
  return true;
}

SimNode* Cluster::Owner(uint16_t slot) {
  for (int group = 0; group < groups(); ++group) {
    SimNode* master = Master(group);
    const SlotMap* map = master != nullptr ? master->plane()->assignment().slot_map.get() : nullptr;
    if (map != nullptr && map->owners[slot] == map->own_shard) return master;
  }
  return nullptr;
}

v1::Command Cluster::Reshard(const std::vector<std::string>& add,
                             const std::vector<std::string>& remove) {
  v1::Command command;
  v1::Command::Reshard& reshard = *command.mutable_reshard();
  reshard.set_generation(Recorded().map().stamp().generation());
  reshard.mutable_add()->Assign(add.begin(), add.end());
  reshard.mutable_remove()->Assign(remove.begin(), remove.end());
  Shards shards = Recorded().map().shards();
  for (const std::string& name : add) shards.Add()->set_group(name);
  *reshard.mutable_plan() = PlanBalance(shards, remove);
  return command;
}

v1::Command Cluster::Move(uint32_t first, uint32_t last, const std::string& target) {
  v1::Command command;
  command.mutable_reshard()->set_generation(Recorded().map().stamp().generation());
  v1::Transfer& transfer = *command.mutable_reshard()->add_plan();
  *transfer.mutable_slots() = MakeSlotRange(first, last);
  transfer.set_target(target);
  for (const v1::Shard& shard : Recorded().map().shards()) {
    if (HoldsSlots(shard.slots(), transfer.slots())) transfer.set_source(shard.group());
  }
  return command;
}

bool Cluster::EnsembleIsWhole() const {
  for (const SimSentinel& sentinel : sentinels_) {
    const v1::Record& record = sentinel.disk.stored();
    if (record.voters_size() != static_cast<int>(sentinels_.size())) return false;
    for (const SimSentinel& other : sentinels_) {
      if (sentinel::FindVoter(record, other.disk.id()) == nullptr) return false;
    }
  }
  return true;
}

void Cluster::Isolate(const Host& host, int change) {
  world_.Trace(host.name(), "is {}", change > 0 ? "cut off" : "back on the network");
  Separate({&host}, change);
}

void Cluster::Separate(const std::vector<const Host*>& side, int change) {
  for (const Host* other : world_.hosts()) {
    if (std::ranges::count(side, other) != 0) continue;
    for (const Host* host : side) {
      world_.Cut(*host, *other, Plane::kBoth, change);
      world_.Cut(*other, *host, Plane::kBoth, change);
    }
  }
}

}  // namespace redoubt::sim
