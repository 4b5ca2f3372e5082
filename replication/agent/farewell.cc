#include "replication/agent/farewell.h"

namespace redoubt::agent {
namespace {

// Long enough for the sentinels to elect a leader, or to commit on slow disks.
constexpr Millis kFarewellTimeout{1500};
constexpr Millis kFarewellInterval{25};

}  // namespace

Farewell::Farewell(AgentEndpoint& endpoint, DurableState& durable,
                   const SentinelDirectory& sentinels, const v1::Group& group,
                   uint64_t served_epoch)
    : endpoint_(endpoint),
      durable_(durable),
      sentinels_(sentinels),
      group_(group.name()),
      served_epoch_(served_epoch),
      deadline_(endpoint.now() + kFarewellTimeout),
      // During a failover, any member may be about to be named master.
      owed_(endpoint.ensemble() != 0 &&
            (IsFailingOver(group) || group.master().incarnation() == endpoint.incarnation())) {
  if (endpoint_.ensemble() != 0) durable_.MarkExited();
}

void Farewell::Step() {
  if (done_) return;
  durable_.Flush();
  const std::vector<v1::Address> sentinels = sentinels_.Addresses();
  if (sentinels.empty()) owed_ = false;
  if (owed_ && endpoint_.Beat(send_at_, kFarewellInterval)) {
    for (const v1::Address& sentinel : sentinels) {
      endpoint_.ToSentinel(sentinel, group_).mutable_farewell()->set_served_epoch(served_epoch_);
    }
  }
  done_ = (!owed_ && durable_.durable()) || endpoint_.Due(deadline_);
  if (done_) endpoint_.Emit(Exited{});
}

}  // namespace redoubt::agent
