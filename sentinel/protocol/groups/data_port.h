// What a sentinel knows of a node's RESP port. Pings go to the control port, and one of the two
// may be blocked while the other answers.
#pragma once

#include <optional>

#include "sentinel/protocol/sentinel_endpoint.h"

namespace redoubt::sentinel {

class DataPort {
 public:
  static constexpr Seconds kCheckInterval{1};

  // Whether to try a connection now: once a second, and at each call while the last try is
  // unanswered.
  bool TakeCheck(MonoTime now) {
    if (!checking_since_ && now - checked_at_ < kCheckInterval) return false;
    if (!checking_since_) checking_since_ = now;
    checked_at_ = now;
    return true;
  }
  void OnPortOpen(MonoTime now) {
    checking_since_.reset();
    open_at_ = now;
  }
  void CheckSoon() { checked_at_ = kLongAgo; }
  // Forgets the unanswered tries, when something other than a dead port explains them.
  void Excuse() { checking_since_.reset(); }
  Duration UnansweredFor(MonoTime now) const { return now - checking_since_.value_or(now); }
  MonoTime open_at() const { return open_at_; }

  // Whether to ask for INFO now. It is called while the control port is silent.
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
  // Whether only the RESP port works: the node has kept answering INFO for longer than it takes to
  // reach the control port of a node that has just started.
  bool AnswersAlone(MonoTime now) const {
    return IsFresh(now) && info_at_ - info_since_ >= kCheckInterval;
  }

 private:
  bool IsFresh(MonoTime now) const { return now - info_at_ < 3 * kCheckInterval; }

  MonoTime checked_at_ = kLongAgo;
  std::optional<MonoTime> checking_since_;
  MonoTime open_at_ = kLongAgo;
  MonoTime info_since_ = kLongAgo;
  MonoTime info_at_ = kLongAgo;
};

}  // namespace redoubt::sentinel
