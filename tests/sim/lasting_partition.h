// A partition that does not heal, and whether a group owes its clients progress under it.
#pragma once

#include "tests/sim/cluster.h"

namespace redoubt::sim {

class LastingPartition {
 public:
  // Picks links that stay cut both ways, and perhaps a node whose process or port stays dead.
  explicit LastingPartition(Cluster& cluster);

  void Cut();
  // Starts every host but the dead one.
  void StartSurvivors();
  void Heal();

  // A majority of the sentinels reach each other, and all of them reach a process of the in-sync
  // set that may lead.
  bool OwesProgress() const;

 private:
  bool Reaches(const Host& from, const Host& to) const;
  bool IsEligible(const SimNode& node, const v1::Group& group) const;
  bool MajorityReaches(const SimNode& node) const;

  Cluster& cluster_;
  World& world_;
  std::vector<std::pair<const Host*, const Host*>> links_;
  SimNode* victim_ = nullptr;
  enum class Harm { kProcess, kDataPort, kControlPort } harm_ = Harm::kProcess;
};

}  // namespace redoubt::sim
