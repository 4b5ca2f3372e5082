// A sentinel's side of the failover protocol, as a state machine: (now, event) in, effects out.
//
// Invariant: whatever it tells a node or a client about a group was committed by a majority.
//
// Thread: one thread owns it. It has no clock, socket or disk.
//
// The driver reads the state file, constructs the machine, calls On for each event and carries out
// the effects in order. It calls On(now, Tick{}) when `wake_at()` comes, which is at once after
// construction, and which any call may move.
//
// The words. A *group* is one master and its replicas, and each of those servers is a *node*. The
// sentinels form an *ensemble*, which is a Raft cluster that replicates one value, the *record*
// (proto/record.proto). "Leader" and "term" always belong to the sentinels; "master" and "epoch"
// are their counterparts in a group. The *in-sync set* is the master and the replicas that may
// replace it. A node's *id* lives in its directory, its *incarnation* is new at each start, and the
// two together name a *process*. A *stock* server is a Redis or Valkey server.
// A *member* is a node that the record lists in its group, and a *voter* is a sentinel that counts
// towards Raft's majority. The *quorum* is Redis Sentinel's: how many voters must find a master
// down. A *Hello* is the report that each sentinel keeps sending to the others, outside Raft.
//
// Three idioms occur everywhere. `Due(time)` says whether the time has come, and asks for a Tick if
// it has not. `Beat(next, interval)` is true once per interval. `Enforced(rule)` is always true
// outside the simulator, which switches a rule off to show that it is needed.
//
// Why there are never two masters. A master answers clients only while it holds a *lease* from
// every other node in the in-sync set. A lease is that node's promise not to become master for a
// while. To *fence* a node is to make it store a new epoch, after which it grants the old
// master no more leases. So once one in-sync node is fenced and its last promise has run out, the
// old master has stopped, whether or not anybody can reach it.
// A master that is alone in the set needs no lease, so there the node to fence is the master.
//
// Why `sync` loses no write. The master sends a reply only when every in-sync replica has the data
// that it shows, and the winner of a failover has the data of an in-sync node.
//
// One failover, through the files of this folder:
//
//  1. Every sentinel pings the nodes (GroupMonitor::Step in groups/group_monitor.cc). When the
//     master has not answered for `down-after`, JudgeHealth in groups/group_monitor_health.cc marks
//     it down, and the sentinel says so in the Hello that it sends to the others. A refused
//     connection or a proof of death does the same at once (groups/group_monitor_hints.cc).
//  2. On the leader, GroupController::StepHealth (groups/group_controller.cc) sees that a quorum
//     agrees and that a replica could take over. BeginFailover returns the group with the next
//     epoch and no master.
//  3. ProposeNextRecord (sentinel_machine.cc) hands that to Raft (consensus/consensus.cc). Once it
//     is committed, the old master can no longer change the in-sync set.
//  4. The controller starts a FailoverRound (groups/failover_round.cc), which sends a Fence to
//     every member. Each node stores the epoch, stops replicating, and answers with its offset and
//     with what is left of its promise. The node's side is replication/agent/node_role.cc.
//  5. JudgeFencing (groups/fencing.h) decides from the answers whether the old master is sure to
//     stop, and by when. FailoverRound::Choose picks the winner by groups/candidate_rank.h, and
//     first lets it copy any data that it lacks.
//  6. GroupWithWinner returns the group with its new master, which is committed as in step 3. A
//     ping carries it to the nodes at once. The winner waits until the old master has lost its
//     lease, and serves. replication/agent/node_agent.h follows the nodes from here, up to the
//     first reply to a client and the old master's return.
//  7. Each sentinel sees the winner serve, and GroupEvents::SwitchMaster (groups/group_events.cc)
//     publishes +switch-master.
//
// A master that has restarted is failed over too, without a quorum, since it may have lost data.
//
// A *planned* failover, or switchover, differs only in its start: the master pauses writes until
// the *target*, the node that is meant to win, has them all, and then reports Drained to
// GroupController::OnEnvelope. In a *forced* failover an operator has accepted that writes may be
// lost. A failover is marked *unclean* if its winner was in fact chosen without knowing that it has
// the data, or that the old master will stop.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/clock.h"
#include "sentinel/protocol/effects.h"
#include "sentinel/protocol/topology.h"

namespace redoubt {

// A group as sentinel.conf describes it. The ensemble adds the group if it does not know it, and
// later applies any settings that were edited between two starts. Otherwise the record overrides
// the file.
struct MonitorConfig {
  std::string name;
  v1::Address address;
  v1::Settings settings;  // Only those that the file gives; the rest have defaults.
  v1::Credentials credentials;
  std::vector<v1::Address> known_replicas;  // From `known-replica`: more addresses to try.
};

struct SentinelConfig {
  // Where others reach this sentinel. The host is `announce-ip`, or else the one specific address
  // that it is bound to, or else empty.
  v1::Address address;
  std::vector<v1::Address> peers;  // `sentinel peers`. It may name this sentinel too.
  std::vector<MonitorConfig> monitors;
  std::string zone;   // `availability-zone`.
  uint64_t seed = 0;  // Securely random: ids and election jitter come from it.
  StateOrigin origin = StateOrigin::kSameFile;  // Of the state file.
  // How often the state is saved even if it has not changed. A quiet ensemble may not save for
  // months, and would otherwise learn of a full or slow disk only when a failover needs it.
  std::optional<Duration> trial_save_interval;
  FeatureSet features = kOwnFeatures;  // Only the simulator has others.
};

class SentinelMachine {
 public:
  // `stored` is empty for a new directory.
  SentinelMachine(MonoTime now, SentinelConfig config, const v1::SentinelState& stored);
  ~SentinelMachine();

  sentinel::Effects On(MonoTime now, sentinel::Tick);
  sentinel::Effects On(MonoTime now, const v1::Envelope& envelope);
  sentinel::Effects On(MonoTime now, const sentinel::Undelivered& failure);
  sentinel::Effects On(MonoTime now, const sentinel::Died& died);
  sentinel::Effects On(MonoTime now, const sentinel::Request& request);
  sentinel::Effects On(MonoTime now, const sentinel::Probed& probed);
  sentinel::Effects On(MonoTime now, const sentinel::PortOpen& open);
  sentinel::Effects On(MonoTime now, const sentinel::Saved& saved);
  sentinel::Effects On(MonoTime now, sentinel::Leave);

  MonoTime wake_at() const;
  // The driver may write this itself before the first event, so that a new id is kept from the
  // start.
  const v1::SentinelState& state() const;

  // These describe the state after the last event, which is never more than 200 ms old.
  Topology topology() const;
  std::optional<GroupView> group(std::string_view name) const;

  // Returns the login for a group's nodes, over gRPC and RESP. What was set at run time overrides
  // the config.
  v1::Credentials credentials(std::string_view group) const;

 private:
  class Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace redoubt
