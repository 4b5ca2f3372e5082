// One group and its sentinels, with what a test needs to tell a story about them.
#pragma once

#include <deque>

#include "tests/sim/sim_node.h"
#include "tests/sim/sim_sentinel.h"

namespace redoubt::sim {

inline constexpr char kGroup[] = "mymaster";

enum class Configs {
  kStock,    // Redis's: only `replicaof` and `sentinel monitor`.
  kRedoubt,  // With `group`, `sentinels` and `sentinel peers` too.
};

struct ClusterOptions {
  uint64_t seed = 1;
  int nodes = 3;
  int sentinels = 3;
  bool sync = false;
  Millis down_after{500};
  Configs configs = Configs::kRedoubt;
  Persistence persistence = Persistence::kNone;
  bool trace = false;
};

class Cluster {
 public:
  // Nothing runs until Start, so that a test can change the hosts' configs first.
  explicit Cluster(const ClusterOptions& options);
  void Start();

  World& world() { return world_; }
  Oracle& oracle() { return oracle_; }
  std::deque<SimNode>& nodes() { return nodes_; }
  std::deque<SimSentinel>& sentinels() { return sentinels_; }
  // Configured like the others, and not started.
  SimNode& AddNode();
  SimSentinel& AddSentinel();

  // The node that serves the highest epoch, and the sentinel that leads the highest term; or null.
  SimNode* Master();
  SimSentinel* Leader();
  // One master that all running sentinels name, with every running node in sync and as far along.
  bool IsHealthy();
  // Every sentinel has stored that the voters are exactly these sentinels.
  bool EnsembleIsWhole() const;
  void Isolate(const Host& host, int change = 1);

  std::function<void(Host& from, const v1::Envelope&)> on_send;

 private:
  const ClusterOptions options_;
  World world_;
  Oracle oracle_;
  std::deque<SimNode> nodes_;
  std::deque<SimSentinel> sentinels_;
};

}  // namespace redoubt::sim
