// Groups and their sentinels, with what a test needs to tell a story about them.
#pragma once

#include <deque>

#include "tests/sim/sim_node.h"
#include "tests/sim/sim_sentinel.h"

namespace redoubt::sim {

inline constexpr char kGroup[] = "mymaster";

// Groups go by number. The first is kGroup, with the nodes a, b, c; then come g1 with a1, b1, c1.
std::string GroupName(int group);
// Of the first `shards` groups.
v1::Command CreateCluster(int shards);

enum class Configs {
  kStock,    // Redis's: only `replicaof` and `sentinel monitor`.
  kRedoubt,  // With `group`, `sentinels` and `sentinel peers` too.
};

struct ClusterOptions {
  uint64_t seed = 1;
  int groups = 1;
  int nodes = 3;  // In each.
  int sentinels = 3;
  bool sync = false;
  Millis down_after{500};
  Millis lease{0};  // `lease-milliseconds`.
  Configs configs = Configs::kRedoubt;
  Persistence persistence = Persistence::kNone;
  bool sharded = false;  // The nodes have `cluster-enabled`.
  bool trace = false;
};

class Cluster {
 public:
  // Nothing runs until Start, so that a test can change the hosts' configs first.
  explicit Cluster(const ClusterOptions& options);
  void Start();

  World& world() { return world_; }
  int groups() const { return options_.groups; }
  Oracle& oracle(int group = 0) { return groups_[group].oracle; }
  SlotOracle& slot_oracle() { return slot_oracle_; }
  // Over all oracles.
  std::string violation() const;
  size_t promotions() const;
  size_t kept() const;

  std::deque<SimNode>& nodes() { return nodes_; }
  std::deque<SimSentinel>& sentinels() { return sentinels_; }
  // Configured like the others, and not started.
  SimNode& AddNode(int group = 0);
  SimSentinel& AddSentinel();
  // Another host with that one's config and address. It is in none of the lists above, and runs
  // only when it is started by itself.
  SimNode& AddImpostor(SimNode& original);
  SimSentinel& AddImpostor(SimSentinel& original);
  // With its impostors.
  const std::vector<SimNode*>& members(int group = 0) const { return groups_[group].nodes; }
  int GroupOf(const SimNode& node) const;

  // The node that serves the highest epoch, and the sentinel that leads the highest term; or null.
  SimNode* Master(int group = 0);
  SimSentinel* Leader();
  // Each group has one master that all running sentinels name, with every running node in sync and
  // as far along.
  bool IsHealthy();
  // The leader has a cluster and no plan, every master serves by its map, and none has stray keys.
  bool ShardsAreSettled();
  // The master that serves that slot, or null.
  SimNode* Owner(uint16_t slot);
  // Adds and removes shards, and balances the rest. Only while there is a leader with a cluster.
  v1::Command Reshard(const std::vector<std::string>& add, const std::vector<std::string>& remove);
  // The same, for slots of one shard.
  v1::Command Move(uint32_t first, uint32_t last, const std::string& target);
  // The leader's, or else empty.
  const v1::Cluster& Recorded();
  // Every sentinel has stored that the voters are exactly these sentinels.
  bool EnsembleIsWhole() const;
  void Isolate(const Host& host, int change = 1);
  // Cuts both ways between each of these and every other host.
  void Separate(const std::vector<const Host*>& side, int change = 1);

  std::function<void(Host& from, const v1::Envelope&)> on_send;

 private:
  struct Group {
    Oracle oracle;
    std::vector<SimNode*> nodes;
  };

  bool IsHealthy(int group);

  const ClusterOptions options_;
  World world_;
  SlotOracle slot_oracle_;
  std::deque<Group> groups_;
  std::deque<SimNode> nodes_;
  std::deque<SimSentinel> sentinels_;
  std::deque<SimNode> node_impostors_;
  std::deque<SimSentinel> sentinel_impostors_;
};

}  // namespace redoubt::sim
