#include "replication/agent/exit_notice.h"

namespace redoubt::agent {
namespace {

// Long enough for the sentinels to elect a leader, or to commit on slow disks.
constexpr Millis kExitNoticeTimeout{1500};
constexpr Millis kExitNoticeInterval{25};

}  // namespace

ExitNotice::ExitNotice(AgentEndpoint& endpoint, DurableState& durable,
                       const SentinelDirectory& sentinels, const v1::Group& group,
                       Epoch served_epoch)
    : endpoint_(endpoint),
      durable_(durable),
      sentinels_(sentinels),
      group_(group.name()),
      served_epoch_(served_epoch),
      deadline_(endpoint.now() + kExitNoticeTimeout),
      // During a failover, any member may be about to be named master.
      must_tell_sentinels_(endpoint.ensemble() != 0 &&
                           (IsFailingOver(group) || ToProcessId(group.master()).incarnation ==
                                                        SelfOf(endpoint).incarnation)) {
  if (endpoint_.ensemble() != 0) durable_.MarkExited();
}

void ExitNotice::Step() {
  if (done_) return;
  durable_.Flush();
  const std::vector<v1::Address> sentinels = sentinels_.Addresses();
  if (sentinels.empty()) must_tell_sentinels_ = false;
  if (must_tell_sentinels_ && endpoint_.Beat(send_at_, kExitNoticeInterval)) {
    for (const v1::Address& sentinel : sentinels) {
      endpoint_.ToSentinel(sentinel, group_)
          .mutable_farewell()
          ->set_served_epoch(served_epoch_.value());
    }
  }
  done_ = (!must_tell_sentinels_ && durable_.durable()) || endpoint_.Due(deadline_);
  if (done_) endpoint_.Emit(Exited{});
}

}  // namespace redoubt::agent
