// A node's copy of the shard map, and what follows from it for the reactor.
//
// Invariant: the reactor acts on a change of owners only once that is on this node's disk. So the
// latest map that any node has stored is as good as the record, should the sentinels lose theirs.
#pragma once

#include <deque>

#include "replication/agent/durable_state.h"

namespace redoubt::agent {

class SlotMapStore {
 public:
  SlotMapStore(AgentEndpoint& endpoint, DurableState& durable);

  // Takes up a map that this node's ensemble has committed, if it is later than the one it has.
  void Learn(const v1::ShardMap& map);
  // The node leaves its ensemble, and must not bring the map to another.
  void Forget();
  // Puts the maps that have reached the disk into use.
  void Step();

  const v1::ShardMap& latest() const { return unsaved_.empty() ? active_ : unsaved_.back().map; }
  // Adds the map and the order to an assignment whose duty is settled, unless the map is older
  // than `least_generation`. A new master passes the generation at its promotion: by an older map
  // it could serve slots that its shard has given away, or delete keys that the shard has gained.
  void AddToAssignment(Assignment& wanted, uint64_t least_generation, bool leader_heard) const;
  // `report` must have `slots`.
  void Describe(const Assignment& assignment, const DataReport& report,
                v1::ShardStatus& status) const;
  void OnReport(const Assignment& assignment, const DataReport& report);

 private:
  struct Unsaved {
    v1::ShardMap map;
    uint64_t save;
  };

  void Activate(v1::ShardMap map);

  AgentEndpoint& endpoint_;
  DurableState& durable_;
  std::deque<Unsaved> unsaved_;  // At most two: the next to be saved, and the latest.
  uint64_t last_save_ = 0;
  v1::ShardMap active_;
  std::shared_ptr<const SlotMap> slot_map_;  // Made from `active_`.
  uint64_t applied_generation_ = 0;
};

}  // namespace redoubt::agent
