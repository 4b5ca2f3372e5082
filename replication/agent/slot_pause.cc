#include "replication/agent/slot_pause.h"

#include "proto/model/safety_rules.h"

namespace redoubt::agent {

void SlotPause::Begin(const MoveOrder& order) {
  state_ = State::kWaiting;
  move_id_ = order.id;
}

void SlotPause::OnTimeout() {
  if (state_ != State::kWaiting) return;
  state_ = Enforced(SafetyRule::kOnlyRecordEndsPause) ? State::kOverdue : State::kNone;
}

void SlotPause::OnOrder(const std::optional<MoveOrder>& order) {
  if (!order || order->id != move_id_) state_ = State::kNone;
}

}  // namespace redoubt::agent
