// What a sentinel knows of a node's RESP port. Pings go to the control port, and one of the two
// may be blocked while the other answers.
#pragma once

#include <optional>

#include "sentinel/protocol/sentinel_endpoint.h"

namespace redoubt::sentinel {

class DataPort {
 public:
  static constexpr Seconds kCheckInterval{1};

  // Whether to knock now: once a second, and at each call while the last knock is unanswered.
  bool TakeKnock(MonoTime now) {
    if (!knocking_since_ && now - checked_at_ < kCheckInterval) return false;
    if (!knocking_since_) knocking_since_ = now;
    checked_at_ = now;
    return true;
  }
  void OnKnocked(MonoTime now) {
    knocking_since_.reset();
    open_at_ = now;
  }
  void KnockSoon() { checked_at_ = kLongAgo; }
  // The knocks so far say nothing about the port.
  void Excuse() { knocking_since_.reset(); }
  Duration UnansweredFor(MonoTime now) const { return now - knocking_since_.value_or(now); }
  MonoTime open_at() const { return open_at_; }

  // While the control port is silent: whether to ask for INFO now.
  bool TakeProbe(MonoTime now) {
    if (now - checked_at_ < kCheckInterval) return false;
    checked_at_ = now;
    return true;
  }
  // One of our nodes has answered INFO.
  void OnInfo(MonoTime now) {
    if (!IsFresh(now)) info_since_ = now;
    info_at_ = now;
  }
  void OnControlPortAnswered() { info_at_ = info_since_ = kLongAgo; }
  // It has kept answering INFO for longer than it takes to reach a node that has just started.
  bool AnswersAlone(MonoTime now) const {
    return IsFresh(now) && info_at_ - info_since_ >= kCheckInterval;
  }

 private:
  bool IsFresh(MonoTime now) const { return now - info_at_ < 3 * kCheckInterval; }

  MonoTime checked_at_ = kLongAgo;
  std::optional<MonoTime> knocking_since_;
  MonoTime open_at_ = kLongAgo;
  MonoTime info_since_ = kLongAgo;
  MonoTime info_at_ = kLongAgo;
};

}  // namespace redoubt::sentinel
