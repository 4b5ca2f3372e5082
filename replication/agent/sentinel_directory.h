// The sentinels that have pinged this node lately, and which of them leads.
//
// Sentinels that know only the master's address find each other through this list. It keeps the
// order of their first calls, so all of them agree that the first caller founds the ensemble.
#pragma once

#include "replication/agent/agent_endpoint.h"

namespace redoubt::agent {

class SentinelDirectory {
 public:
  explicit SentinelDirectory(AgentEndpoint& endpoint) : endpoint_(endpoint) {}

  void OnCall(const v1::Envelope& envelope, bool from_leader);
  // Lists the callers in `status`, except those of another ensemble than this node's.
  void Introduce(v1::NodeStatus& status) const;

  // These two know only this node's ensemble. The leader is null if none has been heard lately.
  const v1::Address* leader() const;
  std::vector<v1::Address> Addresses() const;
  // There is a leader, or there was one so lately that the next is likely being elected.
  bool ExpectsLeader() const;

 private:
  struct Caller {
    uint64_t id;
    uint64_t ensemble;
    v1::Address address;
    MonoTime heard_at;
  };

  bool IsRecent(const Caller& caller) const;

  AgentEndpoint& endpoint_;
  std::vector<Caller> callers_;
  v1::Address leader_;
  uint64_t leader_ensemble_ = 0;
  MonoTime leader_heard_at_ = kLongAgo;
};

}  // namespace redoubt::agent
