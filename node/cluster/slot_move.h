// One side of a move. The source is a client of the target, with one request under way at a time:
//
//   CLUSTER IMPORT id BEGIN        TRYAGAIN until the target has the order and its slots are empty
//   CLUSTER IMPORT id DATA bytes   first a child's snapshot of the slots, as commands
//   CLUSTER IMPORT id SYNC         the snapshot is complete
//   CLUSTER IMPORT id DATA bytes   then the tail: the changes to the slots since the fork
//   CLUSTER IMPORT id END bytes    the rest of the tail, once the slots are paused
//
// The target answers each request with the number of keys that it has, once its replicas have them
// too. During the snapshot, the replicas may be one request behind. So the copy goes at the pace of
// the slowest node, and the pause begins only when all are up to date.
//
// The target answers SYNC only when the keys are on its disk as well. The source is about to delete
// them from its own disk, so a power cut could otherwise lose keys that were saved long ago.
//
// Thread: the reactor's.
#pragma once

#include "common/result.h"
#include "replication/agent/slot_assignment.h"

namespace redoubt {

class Blocking;
class Clients;
class CommandTable;
class Keyspace;
class AssignmentExecutor;
class Pipeline;
class Reactor;
class Role;
class SlotGuard;
class Snapshots;
class StraySweeper;

class SlotMove {
 public:
  // Tests use this to make a target stall at a chosen step.
  enum class Stall { kNowhere, kAfterSnapshot, kInPause };

  struct Environment {
    Reactor& reactor;
    Keyspace& keyspace;
    const CommandTable& table;
    Clients& clients;
    Pipeline& pipeline;
    Blocking& blocking;
    Snapshots& snapshots;
    Role& role;
    const AssignmentExecutor& executor;
    SlotGuard& guard;
    StraySweeper& sweeper;
    const std::string& append_fsync;
    const std::vector<std::string>& save_points;
    const Stall& stall;

    // Whether the RDB file is all that this node keeps on disk.
    bool persists_by_snapshot() const;
  };

  SlotMove(const Environment& environment, const MoveOrder& order);
  SlotMove(const SlotMove&) = delete;
  SlotMove& operator=(const SlotMove&) = delete;
  virtual ~SlotMove() = default;

  // Runs in each turn, after the turn's changes have reached the AOF.
  void EndTurn();

  const MoveOrder& order() const { return order_; }
  const MoveReport& report() const { return report_; }
  virtual size_t tail_bytes() const { return 0; }

 protected:
  virtual Status Advance() = 0;
  // Called instead of Advance after a failure. It closes the link and stops whatever feeds it.
  virtual void Abandon() = 0;

  bool failed() const { return report_.stage == MoveReport::Stage::kFailed; }
  // Fails the move. It may be called at any point, and only the first cause is kept.
  void Fail(const Status& cause);

  const Environment& env_;
  const MoveOrder order_;
  MoveReport report_;
};

}  // namespace redoubt
