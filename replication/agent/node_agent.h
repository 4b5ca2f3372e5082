// A node's side of the failover protocol, as a state machine: (now, event) in, effects out.
//
// The *reactor* is the node's other thread, which holds the data and serves clients. The agent
// tells it what to be by an Assignment (assignment.h). sentinel/protocol/sentinel_machine.h
// explains the protocol's other words.
//
// A failover, as the nodes see it:
//   1. While the group is healthy, the master keeps asking its in-sync replicas for a lease
//      (InSyncSet::RenewLease). A replica grants one by promising not to become master for a while
//      (NodeRole::OnLeaseRequest). The master answers clients only under a lease (ReleaseRule).
//   2. The master fails. The leading sentinel commits the next epoch, which has no master yet, and
//      sends it to every member in a Fence.
//   3. A member takes up that epoch (NodeRole::Learn) and from then on refuses the old master a
//      lease. It saves the epoch (DurableState::Bind) and stops its reactor (Duty::kStopped). When
//      both are done, it tells the leader how much data it has (NodeRole::AnswerFence).
//   4. The leader picks a winner. If another node has more data, the winner is first told to fetch
//      the rest from that node (NodeRole::OnFence). The leader then commits it as master.
//   5. The winner learns that, and waits until its own promises have run out and the wait that the
//      leader worked out is over (NodeRole::MayBeginServing). The old master then has no lease,
//      even if it is still running. Only now is the winner's reactor assigned Duty::kMaster, which
//      AssignmentExecutor::CarryOut in node/group puts into effect.
//   6. The other members link to the winner (CheckClaim), catch up (CatchUpRule) and grant it
//      leases. Those that were left out of the in-sync set are added again (InSyncSet).
//   7. The winner's replies wait in ReplyGate (node/group) until it has a lease from every in-sync
//      replica and, in `sync`, their acknowledgements. The latter wait is called the *barrier*.
//   8. The old master returns. If it was only cut off, a ping, a fence or a refused lease brings it
//      the new epoch (NodeRole::Learn), and it closes its clients without sending the replies that
//      it held (AssignmentExecutor::Demote). If it has restarted, it is a new process, which no
//      record names as master. Either way it follows the winner as in step 6, and a full sync
//      discards any writes that only it had.
// A planned switchover begins in Switchover, and then takes steps 2 to 8. The leader's side is in
// sentinel/protocol/groups, and docs/failover.md states the promises.
//
// Invariant: the reactor is assigned kMaster only after every promise that this node made to an
// earlier master has run out, and its lease never outlasts the promise of a node that could win.
// Thread: the control thread owns it. It has no clock, socket or disk.
//
// Whoever drives the agent (ControlThread, or the simulator):
//   1. reads the state file, constructs the agent, and durably writes `InitialState()`, all before
//      the node loads or serves any data;
//   2. starts the reactor under `assignment()`, with no lease;
//   3. calls On for each event, carries out the effects in order, and calls On(now, Tick{}) when
//      `wake_at()` comes, which any call may move.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "common/clock.h"
#include "proto/model/protocol.h"
#include "proto/state.pb.h"
#include "replication/agent/assignment.h"

namespace redoubt {

struct AgentConfig {
  // Where others reach this node. The host is `replica-announce-ip`, or else the one specific
  // address that it is bound to, or else empty.
  v1::Address address;
  bool announced = true;               // The host is `replica-announce-ip`.
  std::string group;                   // `group`. If empty, the first to adopt it names it.
  std::vector<v1::Address> sentinels;  // `sentinels`.
  std::string run_id;                  // As in INFO.
  uint64_t seed = 0;                   // Securely random: the id and incarnation come from it.
  StateOrigin origin = StateOrigin::kSameFile;  // Who last wrote the state file.
  FeatureSet features = kOwnFeatures;           // Only the simulator has others.
};

namespace agent {

// The events that the agent takes, besides v1::Envelope (a message has arrived) and DataReport.

// `wake_at()` has come.
struct Tick {};
// The Save with this serial is on disk.
struct Saved {
  uint64_t serial;
};
// Clients are using the lease, so it should be renewed now; see ReleaseRule::TakeRenewal.
struct Renew {};
// The node got SIGTERM or SHUTDOWN, so a master should hand its role over. The reactor goes on
// working until MayExit.
struct Leave {
  Duration timeout;
};
// The reactor has stopped for good. The process may end after Exited, which follows within seconds.
struct Exit {};
// Every thread is about to stand still, as in a fork; or, with `begins` false, that is over.
struct Pause {
  bool begins;
};
// That node's control port refused this node's credentials.
struct Refused {
  v1::Address by;
};

// The effects that the agent asks for, besides Send and LogLine. An Assignment is posted to the
// reactor. A Lease is stored in an atomic at once, so that even a busy reactor sees the latest.

// Replace the state file atomically, fsync it, and answer with Saved. Later effects need not wait
// for it, so it may run on another thread. If it fails, keep trying with the latest state.
struct Save {
  v1::NodeState state;
  uint64_t serial;
};
// The answer to Leave: another node is master, or this one was not, or no switchover is possible.
struct MayExit {};
// The answer to Exit: the state file and the sentinels know that this process has stopped, or the
// time for telling them is up.
struct Exited {};
// The answer to a Pause that begins: the sentinels know of it, or a few milliseconds have passed.
struct MayPause {};

using Effect = std::variant<Send, LogLine, Assignment, Save, Lease, MayExit, Exited, MayPause>;
using Effects = std::vector<Effect>;

}  // namespace agent

class NodeAgent {
 public:
  // `stored` is empty for a new directory.
  NodeAgent(MonoTime now, AgentConfig config, const v1::NodeState& stored);
  ~NodeAgent();

  const v1::NodeState& InitialState() const;

  agent::Effects On(MonoTime now, agent::Tick);
  agent::Effects On(MonoTime now, const v1::Envelope& envelope);
  agent::Effects On(MonoTime now, const DataReport& report);
  agent::Effects On(MonoTime now, agent::Saved saved);
  agent::Effects On(MonoTime now, agent::Renew);
  agent::Effects On(MonoTime now, agent::Leave leave);
  agent::Effects On(MonoTime now, agent::Exit);
  agent::Effects On(MonoTime now, agent::Pause pause);
  agent::Effects On(MonoTime now, const agent::Refused& refusal);

  MonoTime wake_at() const;
  const Assignment& assignment() const;
  // The latest committed copy of the group's record that this node has.
  const v1::Group& group() const;
  // The last epoch in which this incarnation has begun to serve as master, for a witness to report.
  Epoch served_epoch() const;

 private:
  class Machine;
  std::unique_ptr<Machine> machine_;
};

}  // namespace redoubt
