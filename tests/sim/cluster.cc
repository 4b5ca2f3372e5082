#include "tests/sim/cluster.h"

#include "sentinel/protocol/record.h"

namespace redoubt::sim {
namespace {

std::vector<v1::Address> SentinelAddresses(int count) {
  std::vector<v1::Address> addresses;
  for (int i = 1; i <= count; ++i) addresses.push_back(MakeAddress(fmt::format("s{}", i), 26379));
  return addresses;
}

}  // namespace

Cluster::Cluster(const ClusterOptions& options)
    : options_(options),
      world_(options.seed, options.trace),
      oracle_(world_, [this](uint64_t incarnation) {
        return std::any_of(nodes_.begin(), nodes_.end(),
                           [&](const SimNode& node) { return node.KeepsDataOf(incarnation); });
      }) {
  world_.on_send = [this](Host& from, const v1::Envelope& envelope) {
    if (envelope.has_fence() && envelope.group() == kGroup)
      oracle_.OnFence(envelope.fence().group());
    if (on_send) on_send(from, envelope);
  };
  for (int i = 0; i < options.nodes; ++i) AddNode();
  for (int i = 0; i < options.sentinels; ++i) AddSentinel();
}

SimNode& Cluster::AddNode() {
  const char name = static_cast<char>('a' + nodes_.size());
  SimNode& node = nodes_.emplace_back(world_, oracle_, std::string(1, name));
  node.config.agent.address = MakeAddress("", 6379);
  node.config.persistence = options_.persistence;
  if (name != 'a') node.config.replicaof = HostPort{"a", 6379};
  if (options_.configs == Configs::kRedoubt) {
    node.config.agent.group = kGroup;
    node.config.agent.sentinels = SentinelAddresses(options_.sentinels);
  }
  return node;
}

SimSentinel& Cluster::AddSentinel() {
  SimSentinel& sentinel =
      sentinels_.emplace_back(world_, fmt::format("s{}", sentinels_.size() + 1));
  sentinel.config.address = MakeAddress("", 26379);
  if (options_.configs == Configs::kRedoubt) {
    sentinel.config.peers = SentinelAddresses(options_.sentinels);
  }
  MonitorConfig& monitor = sentinel.config.monitors.emplace_back();
  monitor.name = kGroup;
  monitor.address = MakeAddress("a", 6379);
  monitor.settings.set_quorum(options_.sentinels / 2 + 1);
  monitor.settings.set_down_after_ms(options_.down_after.count());
  monitor.settings.set_sync(options_.sync);
  return sentinel;
}

void Cluster::Start() {
  for (Host* host : world_.hosts()) host->Start();
}

SimNode* Cluster::Master() {
  SimNode* master = nullptr;
  const auto epoch = [](const SimNode* node) { return node->plane()->assignment().epoch; };
  for (SimNode& node : nodes_) {
    if (!node.serving() || node.plane()->assignment().group != kGroup) continue;
    if (master == nullptr || epoch(&node) > epoch(master)) master = &node;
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
  const SimNode* master = Master();
  if (master == nullptr) return false;
  const Assignment& assignment = master->plane()->assignment();
  size_t replicas = 0;
  for (const SimNode& node : nodes_) {
    if (!node.running() || &node == master) continue;
    if (!node.config.stock) ++replicas;
    if (node.plane()->data().history != master->plane()->data().history) return false;
  }
  const auto in_sync = [](const Assignment::Counted& counted) { return counted.in_sync; };
  if (assignment.writes_paused || assignment.counted.size() != replicas ||
      !std::all_of(assignment.counted.begin(), assignment.counted.end(), in_sync)) {
    return false;
  }
  return std::all_of(sentinels_.begin(), sentinels_.end(), [&](const SimSentinel& sentinel) {
    if (!sentinel.running()) return true;
    const std::optional<GroupView> view = sentinel.machine().group(kGroup);
    return view && view->epoch == assignment.epoch && !view->master.down && !view->failing_over &&
           world_.Resolve(view->master.address.host()) == master;
  });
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
  for (const Host* other : world_.hosts()) {
    world_.Cut(host, *other, Plane::kBoth, change);
    world_.Cut(*other, host, Plane::kBoth, change);
  }
}

}  // namespace redoubt::sim
