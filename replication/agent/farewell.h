// The last thing that a node does: it tells its state file and the sentinels that it has stopped.
//
// A master that is alone in the in-sync set needs nobody's lease, so only its own word shows that
// it serves no more. With that word on record, its directory may be emptied or moved, and the group
// still goes on without an operator's force.
#pragma once

#include "replication/agent/durable_state.h"
#include "replication/agent/sentinel_directory.h"

namespace redoubt::agent {

class Farewell {
 public:
  Farewell(AgentEndpoint& endpoint, DurableState& durable, const SentinelDirectory& sentinels,
           const v1::Group& group, uint64_t served_epoch);

  // The leader has committed it.
  void OnNoted() { owed_ = false; }
  // Emits Exited, once.
  void Step();

 private:
  AgentEndpoint& endpoint_;
  DurableState& durable_;
  const SentinelDirectory& sentinels_;
  const std::string group_;
  const uint64_t served_epoch_;
  const MonoTime deadline_;
  bool owed_;
  bool done_ = false;
  MonoTime send_at_ = kLongAgo;
};

}  // namespace redoubt::agent
