// The part of the modelled reactor that `cluster-enabled` adds. It does what
// replication/agent/slot_assignment.h asks of the real one, and nothing more.
#pragma once

#include "replication/agent/slot_pause.h"
#include "tests/sim/link.h"
#include "tests/sim/slot_oracle.h"

namespace redoubt::sim {

class DataPlane;

class SlotPlane {
 public:
  enum class Route { kHere, kWait, kElsewhere };

  SlotPlane(Host& host, SlotOracle& oracle, DataPlane& plane)
      : host_(host), oracle_(oracle), plane_(plane) {}

  void OnAssignment();
  // Goes on with the move, and deletes stray keys, a little at a time.
  void Step();
  void Accept(const std::shared_ptr<Link>& link, const Frame& frame);
  void BreakLink();

  Route RouteOf(uint16_t slot) const;
  void OnWrite(WriteId write);
  SlotOracle::Sighting Look(uint16_t slot);
  void OnReply(const SlotOracle::Sighting& sighting) { oracle_.OnReply(host_.name(), sighting); }
  void OnKept(size_t offset);

  SlotReport Describe();
  bool imported() const { return report_.stage == Stage::kImported; }

 private:
  using Stage = MoveReport::Stage;

  bool Owns(uint16_t slot) const;
  bool IsMoving(uint16_t slot, MoveOrder::Side side) const;
  const std::map<uint16_t, History>& Contents();

  void Dial();
  void OnAnswer(const std::shared_ptr<Link>& link, const Frame& frame);
  void PauseIfDue();
  void Pause();
  void Import();
  void Reach(Stage stage);
  void Later(Duration delay, Task task);

  Host& host_;
  SlotOracle& oracle_;
  DataPlane& plane_;

  std::map<uint16_t, History> contents_;  // What the first `replayed_` entries amount to.
  size_t replayed_ = 0;
  WriteId last_replayed_ = 0;
  std::optional<size_t> kept_;  // While it is master: how much the oracle knows to be kept.

  std::optional<MoveOrder> order_;
  MoveReport report_;
  std::shared_ptr<Link> link_;
  bool linked_ = false;  // The link was accepted.
  agent::SlotPause pause_;
  Duration pause_at_{};
  std::deque<Frame> inbox_;
};

}  // namespace redoubt::sim
