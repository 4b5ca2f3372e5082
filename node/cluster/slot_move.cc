#include "node/cluster/slot_move.h"

#include "common/log.h"
#include "node/persistence/snapshots.h"

namespace redoubt {

bool SlotMove::Environment::persists_by_snapshot() const {
  return !snapshots.aof_enabled() && !save_points.empty();
}

SlotMove::SlotMove(const Environment& environment, const MoveOrder& order)
    : env_(environment), order_(order), report_{.id = order.id} {
  log::Notice("Moving the slots {}-{} {} {}:{}", order.slots.first, order.slots.last,
              order.side == MoveOrder::Side::kSource ? "to" : "here from", order.peer.host,
              order.peer.port);
}

void SlotMove::EndTurn() {
  if (!failed()) Fail(Advance());
  if (failed()) Abandon();
}

void SlotMove::Fail(const Status& cause) {
  if (cause.ok() || failed()) return;
  report_.stage = MoveReport::Stage::kFailed;
  report_.error = cause.message();
  log::Warning("The move of the slots {}-{} has failed: {}", order_.slots.first, order_.slots.last,
               cause.message());
}

}  // namespace redoubt
