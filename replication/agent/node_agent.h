// A node's side of the failover protocol, as a state machine: (now, event) in, effects out.
//
// Invariant: the reactor is assigned kMaster only after every promise that this node made to an
// earlier master has run out, and its lease never outlasts the promise of a node that could win.
// Thread: the control thread owns it. It has no clock, socket or disk.
//
// The driver:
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
  StateOrigin origin = StateOrigin::kSameFile;  // Of the state file.
};

namespace agent {

// Events, beside v1::Envelope (a message has arrived) and DataReport.
struct Tick {};
struct Saved {
  uint64_t serial;
};
// SIGTERM or SHUTDOWN. The reactor goes on working until MayExit.
struct Leave {
  Duration timeout;
};
// The reactor has stopped for good. The process may end after Exited, which follows within seconds.
struct Exit {};
// Every thread is about to stand still, as in a fork; or, with `begins` false, that is over.
struct Pause {
  bool begins;
};
// That node's control port did not admit us.
struct Refused {
  v1::Address by;
};

// Effects, beside Send, LogLine and Assignment (post it to the reactor).

// Replace the state file atomically, fsync it, and answer with Saved. Later effects need not wait
// for it, so it may run on another thread. If it fails, keep trying with the latest state.
struct Save {
  v1::NodeState state;
  uint64_t serial;
};
// Under kMaster, the reactor releases a reply only if the time, read after the command ran, is
// before `until`. Store it in an atomic at once, so that a busy reactor sees the latest. It may
// move back. Without a lease the reactor holds its clients, and closes them after `patience`.
struct Lease {
  MonoTime until;
  Duration patience;
};
// The answer to Leave: another node is master, or this one was not, or no handover is possible.
struct MayExit {};
// The answer to Exit: the state file and the sentinels have this process's word, or time is up.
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
  agent::Effects On(MonoTime now, agent::Leave leave);
  agent::Effects On(MonoTime now, agent::Exit);
  agent::Effects On(MonoTime now, agent::Pause pause);
  agent::Effects On(MonoTime now, const agent::Refused& refusal);

  MonoTime wake_at() const;
  const Assignment& assignment() const;
  // The latest committed copy that it has.
  const v1::Group& group() const;

 private:
  class Machine;
  std::unique_ptr<Machine> machine_;
};

}  // namespace redoubt
