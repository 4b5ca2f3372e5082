// Decides when slots that were paused for the end of a move may be used again. The node and the
// simulator both use this class.
//
// Once the source has sent its last change, the sentinels may give the slots to the target at any
// moment, and the source may be the last to hear of it. If it resumed because time had passed or
// its link had broken, both shards could serve the slots. So a pause ends only with an assignment
// that no longer has the move. The map in that assignment says who owns the slots. All that a
// timeout changes is that clients get an error instead of waiting on.
#pragma once

#include <cstdint>
#include <optional>

#include "replication/agent/slot_assignment.h"

namespace redoubt::agent {

class SlotPause {
 public:
  enum class State {
    kNone,
    kWaiting,  // Commands on the slots wait.
    kOverdue,  // Commands on the slots are refused.
  };

  // The source has sent the end mark of this move, or the target has received it.
  void Begin(const MoveOrder& order);
  // Clients have waited for long enough.
  void OnTimeout();
  // `order` is the move in the latest assignment.
  void OnOrder(const std::optional<MoveOrder>& order);

  State state() const { return state_; }

 private:
  State state_ = State::kNone;
  uint64_t move_id_ = 0;
};

}  // namespace redoubt::agent
