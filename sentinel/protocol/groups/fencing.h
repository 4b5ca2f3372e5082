// Whether the old master of a failover is sure to stop serving, and how long that may take.
//
// A master serves only while it holds a lease from every other process in the in-sync set. So one
// process of that set is enough: the master itself, once it has stopped; or a replica, once it
// grants no more leases and its last promise has run out. There is *proof* of that if the very
// process has answered the fence, has said that it exits, or is known to be dead by a later
// incarnation of the same node.
//
// A restarted node without such knowledge gives only a *sign*, and so does a new node at a member's
// address. Most likely the old process is gone; but the new one may run on a copy of its directory
// or may have taken its address over, while the old one carries on beyond a partition. One sign is
// not enough, and two are, so that no single clone or reused address can make two masters.
//
// A master that is alone in the set has nobody to give a second sign. So that it can come back from
// a reboot, one sign is enough if it runs on the same state file; only a block-level clone fakes
// that.
#pragma once

#include <map>

#include "sentinel/protocol/sentinel_endpoint.h"

namespace redoubt::sentinel {

struct FenceAnswer {
  v1::Process process;
  v1::Fenced fenced;
  MonoTime promised_until;  // By the leader's clock.
};
using FenceAnswers = std::map<uint64_t, FenceAnswer>;  // By id.

struct Fencing {
  // The old master is sure to have stopped once `wait` is over.
  bool certain = false;
  // The old master had served, so every earlier master had stopped, and now it is known to have
  // stopped too. No lease is left that the winner would have to outwait.
  bool promises_void = false;
  Duration wait{};  // How long it takes until no earlier master holds a lease.
};

// Judges the answers to the fence. `group` must be failing over. `last_master_ended` is as in
// GroupMonitor::LastMasterHasEnded.
Fencing JudgeFencing(const v1::Group& group, const FenceAnswers& answers, bool last_master_ended,
                     MonoTime now);

const v1::Stopped* FindStopped(const v1::Group& group, const v1::Process& process);

}  // namespace redoubt::sentinel
