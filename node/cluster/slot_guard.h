// Lets a request run only if all its keys are in one slot, and that slot is served here now.
//
// Thread: the reactor's.
#pragma once

#include <optional>

#include "common/net/reactor.h"
#include "node/engine/dispatch/dispatcher.h"
#include "replication/agent/assignment.h"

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

  // Hold, Throttle and Open each set a mode, which lasts until one of them is called again. Under
  // Hold, nothing runs that could touch the slots of the order, and clients wait for a limited
  // time.
  void Hold(const MoveOrder& order);
  // After this many bytes of writes to these slots, further writes are delayed briefly.
  void Throttle(SlotRange slots, int64_t bytes);
  void Open();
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
  void Enter(Mode mode);

  Clients& clients_;
  const Role& role_;
  const Assignment& assignment_;
  const std::string& endpoint_type_;
  uint64_t required_generation_ = 0;
  Mode mode_ = Mode::kOpen;
  SlotRange slots_;
  bool holds_scripts_ = false;
  int64_t allowance_bytes_ = 0;
  bool has_postponed_ = false;
  Timer patience_;
};

}  // namespace redoubt
