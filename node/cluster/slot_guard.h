// Lets a request run only if all its keys are in one slot, and that slot is served here now.
//
// Thread: the reactor's.
#pragma once

#include <optional>

#include "common/net/reactor.h"
#include "node/engine/dispatch/dispatcher.h"
#include "replication/agent/assignment.h"
#include "replication/agent/slot_pause.h"

namespace redoubt {

class Clients;
class Role;

class SlotGuard : private Guard {
 public:
  enum class Mode { kOpen, kThrottled, kHeld, kOverdue };

  // `assignment` and `endpoint_type` are references that always show the latest values.
  SlotGuard(Reactor& reactor, Clients& clients, Dispatcher& dispatcher, const Role& role,
            const Assignment& assignment, const std::string& endpoint_type);

  // A replica serves no reads while its shard map is older than this generation.
  void RequireGeneration(uint64_t generation) { required_generation_ = generation; }

  // Pauses the slots of the order, so that nothing runs that could touch them. See SlotPause.
  void Hold(const MoveOrder& order);
  // After this many bytes of writes to these slots, further writes are delayed briefly.
  void Throttle(SlotRange slots, int64_t bytes);
  void Unthrottle();
  // The move has ended, and `next` is the order in the new assignment.
  void OnMoveEnded(const std::optional<MoveOrder>& next);
  Mode mode() const { return mode_; }

 private:
  // What a request would touch; for EXEC, all that it has queued.
  struct Reach {
    void Add(const Command& command, Args args);

    std::optional<uint16_t> slot;
    bool crosses = false;
    bool runs_script = false;
    bool flushes = false;
  };

  Status Admit(Request& request) override;
  Status Route(const Request& request, uint16_t slot) const;
  bool MustWait(const Request& request, const Reach& reach);
  // Enters the mode that the pause calls for, or else `otherwise`.
  void UpdateMode(Mode otherwise = Mode::kOpen);

  Clients& clients_;
  const Role& role_;
  const Assignment& assignment_;
  const std::string& endpoint_type_;
  uint64_t required_generation_ = 0;
  agent::SlotPause pause_;
  Mode mode_ = Mode::kOpen;
  SlotRange slots_;
  bool holds_scripts_ = false;
  int64_t allowance_bytes_ = 0;
  bool has_postponed_ = false;
  Timer timeout_;
};

}  // namespace redoubt
