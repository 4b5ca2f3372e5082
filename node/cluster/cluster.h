// Wires together what `cluster-enabled` adds to a node. It applies the sentinels' shard map, and
// carries out their orders to move slots. See replication/agent/slot_assignment.h for the contract.
//
// Thread: the reactor's.
#pragma once

#include <memory>

#include "node/cluster/publish_relay.h"
#include "node/cluster/slot_guard.h"
#include "node/cluster/slot_move.h"
#include "node/cluster/slot_search.h"
#include "node/cluster/slot_statistics.h"
#include "node/cluster/stray_sweeper.h"
#include "node/cluster/topology.h"
#include "node/group/assignment_executor.h"

namespace redoubt {

class DebugRegistry;
class SlotImport;
class Tracking;
class Transactions;

class Cluster : public SlotKeeper {
 public:
  Cluster(Reactor& reactor, Config& config, Keyspace& keyspace, InfoRegistry& info,
          DebugRegistry& debug, const CommandTable& table, Clients& clients, Dispatcher& dispatcher,
          Pipeline& pipeline, Blocking& blocking, PubSub& pubsub, Snapshots& snapshots, Role& role,
          const AssignmentExecutor& executor, Transactions& transactions, Tracking& tracking);

  // Runs in each turn, after the turn's changes have reached the AOF and before its replies are
  // released.
  void EndTurn();

  // The size of the writes that have yet to be sent to the target of a move.
  size_t tail_bytes() const { return move_ != nullptr ? move_->tail_bytes() : 0; }

  // Checks that the client may run the subcommands that are meant for nodes. The ACL for CLUSTER is
  // not enough, since many ordinary users may run all its subcommands.
  Status CheckIsNode(Client& client) const;
  // The CLUSTER subcommands use these.
  Topology topology() const;
  PubSub& pubsub() const { return pubsub_; }
  const PublishRelay& relay() const { return relay_; }
  SlotGuard& guard() { return guard_; }
  SlotSearch& search() { return search_; }
  const SlotStatistics& statistics() const { return statistics_; }
  const SlotSet& served() const { return served_; }
  // Null unless this node is the target of that move.
  SlotImport* FindImport(uint64_t id) const;

 private:
  void CarryOut(const Assignment& assignment) override;
  SlotReport Report() const override;
  MoveReport::Stage move_stage() const override;

  void FollowPause();
  void Dismiss(const SlotSet& slots, bool waiters_too);
  void SaveIfDue();
  void FollowMap(const SlotMap* map);
  void FollowOrder(const std::optional<MoveOrder>& order);
  // The slots that are neither this shard's nor being filled by a move.
  SlotSet StraySlots() const;

  Dispatcher& dispatcher_;
  PubSub& pubsub_;
  Transactions& transactions_;
  Tracking& tracking_;
  Command& psync_;
  const std::string& hostname_;
  const std::string& endpoint_type_;
  SlotGuard guard_;
  StraySweeper sweeper_;
  PublishRelay relay_;
  SlotSearch search_;
  SlotStatistics statistics_;
  SlotMove::Stall stall_ = SlotMove::Stall::kNowhere;
  const SlotMove::Environment env_;
  SlotSet served_;
  SlotGuard::Mode seen_mode_ = SlotGuard::Mode::kOpen;
  bool save_due_ = false;
  std::unique_ptr<SlotMove> move_;
};

}  // namespace redoubt
