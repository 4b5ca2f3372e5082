// The last thing that a node does: it tells its state file and the sentinels that it has stopped.
//
// The sentinels replace a master only when they know that it serves no more. Normally its lease
// shows that, by running out. But a master that is alone in the in-sync set needs nobody's lease,
// so only its own notice can show it. With the notice on record, its directory may be emptied or
// moved, and the group still goes on without a forced failover. The message is v1::Farewell.
#pragma once

#include "replication/agent/durable_state.h"
#include "replication/agent/sentinel_directory.h"

namespace redoubt::agent {

class ExitNotice {
 public:
  ExitNotice(AgentEndpoint& endpoint, DurableState& durable, const SentinelDirectory& sentinels,
             const v1::Group& group, Epoch served_epoch);

  // The leader has committed the notice.
  void OnAcknowledged() { must_tell_sentinels_ = false; }
  // Repeats the notice until it is acknowledged and saved, or time is up, and then emits Exited.
  void Step();

 private:
  AgentEndpoint& endpoint_;
  DurableState& durable_;
  const SentinelDirectory& sentinels_;
  const std::string group_;
  const Epoch served_epoch_;
  const MonoTime deadline_;
  bool must_tell_sentinels_;
  bool done_ = false;
  MonoTime send_at_ = kLongAgo;
};

}  // namespace redoubt::agent
