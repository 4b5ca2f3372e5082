#include "tests/sim/slot_plane.h"

#include "tests/sim/data_plane.h"

namespace redoubt::sim {

using Side = MoveOrder::Side;

void SlotPlane::OnAssignment() {
  const Assignment& assignment = plane_.assignment();
  if (!plane_.serving()) {
    kept_.reset();
  } else if (!kept_) {
    kept_ = plane_.data().history.size();
  }
  const uint64_t id = assignment.move ? assignment.move->id : 0;
  if (id != report_.id) {
    BreakLink();
    report_ = {.id = id};
    linked_ = false;
    inbox_.clear();
    if (id != 0 && assignment.move->side == Side::kSource) Later({}, [this] { Dial(); });
  }
  order_ = assignment.move;
  pause_.OnOrder(order_);
}

void SlotPlane::Step() {
  PauseIfDue();
  Import();
  if (!plane_.MayAppend() || plane_.assignment().slot_map == nullptr) return;
  for (const auto& [slot, values] : Contents()) {
    if (Owns(slot) || IsMoving(slot, Side::kTarget)) continue;
    return plane_.Append(oracle_.NewDeletion(slot));
  }
}

bool SlotPlane::Owns(uint16_t slot) const {
  const auto& map = plane_.assignment().slot_map;
  return map != nullptr && map->owners[slot] == map->own_shard;
}

bool SlotPlane::IsMoving(uint16_t slot, Side side) const {
  return order_ && order_->side == side && order_->slots.Contains(slot);
}

SlotPlane::Route SlotPlane::RouteOf(uint16_t slot) const {
  using State = agent::SlotPause::State;
  if (pause_.state() != State::kNone && order_->slots.Contains(slot)) {
    return pause_.state() == State::kWaiting ? Route::kWait : Route::kElsewhere;
  }
  return Owns(slot) ? Route::kHere : Route::kElsewhere;
}

const std::map<uint16_t, History>& SlotPlane::Contents() {
  const History& history = plane_.data().history;
  if (replayed_ > history.size() || (replayed_ != 0 && history[replayed_ - 1] != last_replayed_)) {
    contents_.clear();
    replayed_ = 0;
  }
  for (; replayed_ < history.size(); ++replayed_) {
    last_replayed_ = history[replayed_];
    const SlotOracle::Entry& entry = oracle_.entry(last_replayed_);
    if (entry.value != 0) {
      contents_[entry.slot].push_back(entry.value);
    } else {
      contents_.erase(entry.slot);
    }
  }
  return contents_;
}

SlotOracle::Sighting SlotPlane::Look(uint16_t slot) {
  const Assignment& assignment = plane_.assignment();
  const auto found = Contents().find(slot);
  return oracle_.Look(slot, assignment.group, assignment.slot_map->generation,
                      found != contents_.end() ? found->second : History());
}

void SlotPlane::OnKept(size_t offset) {
  for (; *kept_ < offset; ++*kept_) oracle_.OnKept(plane_.data().history[*kept_]);
}

SlotReport SlotPlane::Describe() {
  SlotReport report{.move = report_};
  for (const auto& [slot, values] : Contents()) {
    if (Owns(slot) || plane_.assignment().slot_map == nullptr) {
      report.keys += values.size();
    } else if (!IsMoving(slot, Side::kTarget)) {
      report.stray_keys += values.size();
    }
  }
  return report;
}

void SlotPlane::BreakLink() {
  if (link_ == nullptr) return;
  const bool dialed = order_->side == Side::kSource;
  std::exchange(link_, nullptr)->Close(dialed ? Link::kReplica : Link::kSource);
  if (linked_) {
    report_.error = "the link broke";
    Reach(Stage::kFailed);
  } else {
    Later(Millis(10), [this] { Dial(); });
  }
}

void SlotPlane::Reach(Stage stage) {
  if (report_.stage != Stage::kFailed) report_.stage = stage;
  Later({}, [this] { plane_.Report(); });
}

// On the reactor, unless the move has ended by then.
void SlotPlane::Later(Duration delay, Task task) {
  plane_.Later(delay, [this, id = report_.id, task = std::move(task)] {
    if (id == report_.id) task();
  });
}

// ---- As a source ----

void SlotPlane::Dial() {
  Host* target = host_.world().Resolve(order_->peer.host);
  if (target == nullptr) return;
  link_ = std::make_shared<Link>(host_, *target, plane_.assignment());
  link_->Listen(Link::kReplica, [&host = host_, this](const auto& link, const Frame& frame) {
    host.After({}, [this, link, frame] { Later({}, [=, this] { OnAnswer(link, frame); }); });
  });
  plane_.Connect(*target, link_);
  link_->Send(Link::kReplica, {Frame::Kind::kPsync});
}

void SlotPlane::OnAnswer(const std::shared_ptr<Link>& link, const Frame& frame) {
  if (link != link_) return;
  if (frame.kind == Frame::Kind::kClose) return BreakLink();
  linked_ = true;
  for (const auto& [slot, values] : Contents()) {
    for (const WriteId value : values) OnWrite(value);
  }
  const Duration copying = host_.world().UpTo(Millis(60));
  pause_at_ = host_.world().now() + copying;
  Later(copying, [this] { PauseIfDue(); });
}

void SlotPlane::OnWrite(WriteId write) {
  if (!linked_ || link_ == nullptr || report_.stage != Stage::kCopying ||
      !IsMoving(oracle_.entry(write).slot, Side::kSource)) {
    return;
  }
  link_->Send(Link::kReplica, {.kind = Frame::Kind::kWrites, .writes = {write}});
  report_.bytes = ++report_.keys;
}

void SlotPlane::PauseIfDue() {
  if (!linked_ || !order_->may_pause || report_.stage != Stage::kCopying ||
      host_.world().now() < pause_at_) {
    return;
  }
  Pause();
  link_->Send(Link::kReplica, {Frame::Kind::kEndMark});
  Reach(Stage::kPaused);
}

// The timeout is far shorter than a real node's, so that many pauses outlast it.
void SlotPlane::Pause() {
  pause_.Begin(*order_);
  Later(Millis(300), [this] { pause_.OnTimeout(); });
}

// ---- As a target ----

void SlotPlane::Accept(const std::shared_ptr<Link>& link, const Frame& frame) {
  if (frame.kind == Frame::Kind::kPsync) {
    if (link->move->id != report_.id || linked_) return link->Close(Link::kSource);
    link_ = link;
    linked_ = true;
    link->Send(Link::kSource, {Frame::Kind::kContinue});
  }
  if (link != link_) return;
  if (frame.kind == Frame::Kind::kClose) return BreakLink();
  inbox_.push_back(frame);
  Import();
}

void SlotPlane::Import() {
  for (; !inbox_.empty() && plane_.MayAppend(); inbox_.pop_front()) {
    const Frame& frame = inbox_.front();
    if (frame.kind == Frame::Kind::kPsync) {
      for (const auto& [slot, values] : Contents()) {
        if (order_->slots.Contains(slot)) plane_.Append(oracle_.NewDeletion(slot));
      }
    } else if (frame.kind == Frame::Kind::kEndMark) {
      Pause();
      report_.offset = plane_.data().history.size();
      Reach(Stage::kImported);
    }
    for (const WriteId value : frame.writes) {
      plane_.Append(oracle_.NewCopy(value));
      report_.bytes = ++report_.keys;
    }
  }
}

}  // namespace redoubt::sim
