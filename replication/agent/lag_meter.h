// Tells when one replica is a *laggard*: it holds replies back and makes no progress, while another
// replica is ahead of it. In `sync` the master drops a laggard long before `down-after`. That the
// other replica is ahead shows that the fault is not the master's, nor the whole network's.
//
// Only the timing of a drop is decided here. It takes the same steps as any other (in_sync_set.h),
// so a wrong verdict costs a copy of the data for a while, and breaks no promise.
#pragma once

#include <algorithm>
#include <optional>

#include "proto/model/endpoint.h"
#include "replication/agent/assignment.h"

namespace redoubt::agent {

class LagMeter {
 public:
  // Takes the time that a lease request and its grant took. The estimate falls at once and rises
  // slowly, so that it reflects the replica's distance and not its last stall.
  void OnRoundTrip(Duration took) {
    const Duration usual = round_trip_.value_or(took);
    round_trip_ = std::min(took, usual + (took - usual) / 8);
  }

  // Takes one report of the reactor, which came `gap` after the one before. A longer gap than the
  // reactor leaves by itself is the master's own stall.
  void OnReport(bool stuck, Duration gap) {
    const Duration counted = std::min<Duration>(gap, kStallReportInterval + Millis(1));
    stuck_for_ = stuck ? stuck_for_ + counted : Duration::zero();
  }

  // A replica that has yet to link to a new master is given longer.
  bool IsLaggard(bool has_linked) const {
    const Duration patience = kPatience + 2 * round_trip_.value_or(Duration::zero());
    return stuck_for_ >= (has_linked ? patience : 4 * patience);
  }

  // Each drop that soon follows another keeps the replica out for twice as long.
  void OnDropped(MonoTime now) {
    const bool again = now - may_return_at_ < kForgetDropAfter;
    back_off_ = again ? std::min<Duration>(2 * back_off_, kLongestBackOff) : kFirstBackOff;
    may_return_at_ = now + back_off_;
    stuck_for_ = {};
  }
  MonoTime may_return_at() const { return may_return_at_; }

 private:
  static constexpr Millis kPatience{25};
  static constexpr Duration kFirstBackOff = Millis(500);
  static constexpr Seconds kLongestBackOff{8};
  static constexpr Seconds kForgetDropAfter{10};

  std::optional<Duration> round_trip_;
  Duration stuck_for_{};
  Duration back_off_{};
  MonoTime may_return_at_ = kLongAgo;
};

}  // namespace redoubt::agent
