// One side of a move. The source is a client of the target, with one request under way at a time:
//
//   CLUSTER IMPORT id BEGIN         TRYAGAIN until the target has the order, and the slots are
//   empty CLUSTER IMPORT id DATA bytes    first a child's snapshot of the slots, as commands
//   CLUSTER IMPORT id SYNC          the snapshot is whole
//   CLUSTER IMPORT id DATA bytes    then the tail: the effects on the slots since the fork
//   CLUSTER IMPORT id END bytes     the rest of the tail, once the slots are paused
//
// The target answers, with the number of keys that it has, when its replicas have them too; during
// the snapshot they may be a request behind. So the copy goes at the pace of the slowest, and the
// pause begins only when all are up to date. It answers SYNC only when its disk has the keys as
// well, since the source's disk is about to lose them, however long they have been there. Thread:
// the reactor's.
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
  // For tests: where a target stands still.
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

  // Once a turn, after its effects have reached the AOF.
  void EndTurn();

  const MoveOrder& order() const { return order_; }
  const MoveReport& report() const { return report_; }
  virtual size_t tail_bytes() const { return 0; }

 protected:
  virtual Status Advance() = 0;
  // After a failure, in the place of Advance: gives up the link and what feeds it.
  virtual void Abandon() = 0;

  bool failed() const { return report_.stage == MoveReport::Stage::kFailed; }
  // From anywhere. The first cause counts.
  void Fail(const Status& cause);

  const Environment& env_;
  const MoveOrder order_;
  MoveReport report_;
};

}  // namespace redoubt
