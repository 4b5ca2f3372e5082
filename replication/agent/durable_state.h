// The part of a node that outlives its process: its id, its ensemble, its epoch and its promises.
//
// Invariant: while `durable()`, a restart would neither fall back to an earlier epoch nor stop
// waiting before the last promise has run out.
#pragma once

#include "replication/agent/agent_endpoint.h"

namespace redoubt::agent {

class DurableState {
 public:
  // Gives the endpoint its id and ensemble.
  DurableState(AgentEndpoint& endpoint, const v1::NodeState& stored, StateOrigin origin);

  const v1::NodeState& state() const { return state_; }
  bool durable() const { return saved_ >= needed_; }

  // With the reactor's first report, which says whose acknowledged data the disk held.
  void OnLoaded(const DataReport& report);
  // This incarnation will never again serve or grant a lease.
  void MarkExited();
  // An ensemble of 0 unbinds.
  void Bind(uint64_t ensemble, const v1::Group& group);
  void RememberSentinel(const v1::Address& address);
  // Nothing else waits for it. It is on disk once IsSaved says so of the result.
  uint64_t StoreMap(const v1::ShardMap& map);
  bool IsSaved(uint64_t save) const { return saved_ >= save; }

  // Makes room for promises of up to `duration`, and for those that are still running.
  void AllowPromises(Duration duration);
  Duration longest_promise() const { return FromMillis(state_.longest_lease_ms()); }
  // Not to become master for that long.
  void Promise(Duration duration);
  void VoidPromises() { promised_until_ = kLongAgo; }
  MonoTime promised_until() const { return promised_until_; }
  uint64_t PromisedMillis() const;

  // Emits a Save if anything has changed.
  void Flush();
  void OnSaved(uint64_t serial) { saved_ = std::max(saved_, serial); }

 private:
  void Change(bool must_be_durable);

  AgentEndpoint& endpoint_;
  v1::NodeState state_;
  MonoTime promised_until_;
  bool dirty_ = false;
  uint64_t emitted_ = 0;
  uint64_t needed_ = 0;
  uint64_t saved_ = 0;
};

}  // namespace redoubt::agent
