// The part of a node that outlives its process: its id, its ensemble, its epoch and its promises.
//
// A promise is this node's half of a lease: it will not become master before a certain time. To
// save each promise would put an fsync into every renewal. So the file holds only the length of the
// longest promise that may be running, and a restarted node waits that long from its start.
//
// The file also lists earlier incarnations, for the sentinels to use in a failover. `predecessors`
// are those known or presumed to be dead, which can no longer serve or grant a lease. `heir_of` are
// those whose acknowledged writes this incarnation has loaded from disk, so that it can take their
// place in the in-sync set.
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
  // Whether every change that safety depends on has reached the disk.
  bool durable() const { return saved_ >= needed_; }

  // Takes the reactor's first report, which says whose acknowledged data the disk held.
  void OnLoaded(const DataReport& report);
  // This incarnation has begun to serve as master. If that is lost in a crash, its successor cannot
  // be its witness, which only makes the failover slower.
  void MarkServed(Epoch epoch);
  // The last incarnation that served as master, if that is an earlier one that is known to be dead.
  const v1::Stopped* dead_master() const;
  // This incarnation will never again serve or grant a lease.
  void MarkExited();
  // Stores the ensemble that this node obeys, and its copy of the group. An ensemble of 0 unbinds.
  void Bind(uint64_t ensemble, const v1::Group& group);
  void RememberSentinel(const v1::Address& address);
  // Returns a serial for IsSaved. `durable()` does not wait for the map.
  uint64_t StoreMap(const v1::ShardMap& map);
  bool IsSaved(uint64_t save) const { return saved_ >= save; }

  // Makes the stored length cover promises of up to `duration`, and those that are still running.
  void AllowPromises(Duration duration);
  Duration longest_promise() const { return FromMillis(state_.longest_lease_ms()); }
  // Promises not to become master for that long.
  void Promise(Duration duration);
  // For when the master to which they were made is known to have stopped.
  void VoidPromises() { promised_until_ = kLongAgo; }
  MonoTime promised_until() const { return promised_until_; }
  uint64_t PromisedMillis() const;

  // Emits a Save if anything has changed.
  void Flush();
  void OnSaved(uint64_t serial);

 private:
  void Change(bool must_be_durable);

  AgentEndpoint& endpoint_;
  v1::NodeState state_;
  MonoTime promised_until_;
  bool dirty_ = false;
  // Serials of saves: the last that was emitted, that `durable()` needs, and that is on disk.
  uint64_t emitted_ = 0;
  uint64_t needed_ = 0;
  uint64_t saved_ = 0;
};

}  // namespace redoubt::agent
