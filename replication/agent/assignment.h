// The contract between a node's two threads. The agent, on the control thread, talks to the
// sentinels and decides what the node should be. The reactor holds the data and serves clients.
//
// The agent sends an Assignment and a Lease, and the reactor answers with a DataReport. Each is a
// whole value that replaces the one before, so either side may skip to the latest.
//
// The rules that the reactor applies under an assignment are classes in this folder, so that the
// simulator tests the very code that the node runs: release_rule.h, link_rules.h, catch_up_rule.h
// and slot_pause.h. node_agent.h shows where they come into a failover.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.h"
#include "proto/model/features.h"
#include "proto/model/ids.h"
#include "replication/agent/slot_assignment.h"

namespace redoubt {

// One run of one node.
struct ProcessId {
  NodeId id;
  Incarnation incarnation;

  bool operator==(const ProcessId&) const = default;
};

struct HostPort {
  std::string host;
  uint32_t port = 0;

  bool operator==(const HostPort&) const = default;
};

// The role that the agent gives the reactor.
//
// When a master becomes kStopped or kReplica, it closes its clients and never sends the replies
// that it was holding. Links that CheckClaim no longer accepts are closed, and all links are when
// the node starts to follow another or takes a new replication id. kMaster in one epoch is never
// directly followed by kMaster in another.
struct Assignment {
  enum class Duty {
    // No sentinels manage the node, so it behaves as a stock Redis server: REPLICAOF works, there
    // are no leases, and it stays the master or replica that it is.
    kUnmanaged,
    // The node serves no data and appends nothing to the stream, not even pings or expiries, so its
    // offset stands still while a failover compares it with others. It closes the link to its
    // master and discards what it has received but not applied, none of which it has acknowledged.
    // It still serves partial resyncs, under the replication id that it has.
    kStopped,
    // The node follows `source`. It acknowledges as soon as its link is up and after each batch
    // that it applies; under `appendfsync always`, after the fsync.
    kReplica,
    // The node takes a new replication id, keeps the old one for PSYNC, sets its data epoch to
    // `epoch`, and serves. A node that was an unmanaged master keeps its id, clients and links.
    kMaster,
  };

  // A replica whose acknowledgements the master waits for. That is every replica in the in-sync
  // set, and every one that the master is about to add to it.
  struct Counted {
    ProcessId process;
    // The sentinels have committed it to the set, so it counts for `min-replicas-to-write`.
    bool in_sync = false;

    bool operator==(const Counted&) const = default;
  };

  Duty duty = Duty::kUnmanaged;
  uint64_t serial = 0;    // Rises with every assignment.
  uint64_t ensemble = 0;  // Names the set of sentinels that manages the group.
  std::string group;
  Epoch epoch;
  ProcessId self;
  // What every server of the group understands, this one included. A member that is down counts
  // with what it last reported, and a stock server with field expiry alone. Outside a group, only
  // this node counts.
  FeatureSet features = kOwnFeatures;
  // The same without the stock servers, for what they ignore.
  FeatureSet member_features = kOwnFeatures;

  // These are for kReplica.
  ProcessId source;  // It has no id if it is a stock server.
  HostPort source_address;
  // The source is not a master, but a kStopped node that has more data, during a failover.
  bool catching_up = false;
  // The latest record that this node has seen lists this process in the in-sync set. It is only
  // for probes to show: no rule may rest on it, since the master may have dropped the node since.
  bool in_sync = false;

  // These are for kMaster.
  bool sync = false;  // The group's `durability` is `sync`.
  std::vector<Counted> counted;
  // During a switchover, writes wait and nothing is appended to the stream. Reads go on.
  bool writes_paused = false;

  // These are for `cluster-enabled`. Without a map the node serves no slot, and deletes nothing.
  std::shared_ptr<const SlotMap> slot_map;
  std::optional<MoveOrder> move;

  bool operator==(const Assignment&) const = default;
};

// How long a master may go on answering; see ReleaseRule. The agent renews it many times a second.
struct Lease {
  // The earliest time at which another node could become master. It may move back.
  MonoTime until{};
  // A short lease is left to run out while no client needs it, so that is no sign of trouble. From
  // this time on there is trouble: renewals have been failing for `down-after`.
  MonoTime in_touch_until{};
  // No renewal that was asked for so far is sure to cover a command that runs after this time.
  MonoTime renew_at = MonoTime::max();
  // How long clients may be kept waiting after `in_touch_until`. The default covers the time before
  // a new master has its first lease.
  Duration hold_limit = Millis(250);

  bool operator==(const Lease&) const = default;
};

// The longest that an idle reactor leaves between reports. Silence is how the agent knows that the
// reactor is busy, so a script that is running must not report.
inline constexpr Millis kReportInterval{50};
// While a reply has been held for this long, and MayDropLaggards, the reactor reports this often.
inline constexpr Millis kStallReportInterval{5};

inline bool MayDropLaggards(const Assignment& assignment) {
  return assignment.sync && assignment.counted.size() > 1;
}

// What the reactor tells the agent. The first is sent when the data is loaded, and others follow:
// after carrying out an assignment; when a link comes up (with its first ack) or goes down; when
// `needs_full_sync` grows; at the end of every turn that moved an offset or released a reply while
// `writes_paused` or `catching_up`; and every kReportInterval. A reactor that is loading a full
// sync may go on reporting.
struct DataReport {
  struct Link {
    ProcessId process;  // It has no id if it is a stock replica.
    HostPort address;   // Where that replica listens.
    // The offset of its last REPLCONF ACK on this link. It is empty before the first.
    std::optional<uint64_t> acknowledged;
    // About how far the stream has arrived at the replica, which may be inside a command that it
    // cannot apply yet. Only a change means anything: the replica is behind because bytes are on
    // their way, and they are moving. It stands still when the replica stops reading. It never
    // counts for the barrier, for WAIT or for the choice of a successor.
    uint64_t received = 0;
  };

  uint64_t serial = 0;  // That of the last assignment which the reactor has carried out in full.

  // The position of the node's data. All three are empty while a full sync has left the node with
  // part of the data or none.
  Epoch data_epoch;
  std::string replication_id;
  uint64_t offset = 0;
  // The history that this one branched from, if any, and how much of it the two share.
  std::string previous_id;
  uint64_t previous_end = 0;
  // The disk held all that the previous incarnation acknowledged: it shut down cleanly with a save,
  // or ran under `appendfsync always`. Only the first report's value is read.
  bool intact = false;
  // With `intact`: the incarnation that wrote the data files, if they say. Files that were restored
  // from an earlier run hold what that run acknowledged, and nothing of the runs after it.
  Incarnation intact_incarnation;

  // The master that REPLICAOF or `replicaof` names. For a node that waits for its first role, it
  // only tells the sentinels how a new group should start out.
  std::optional<HostPort> following;
  bool link_up = false;  // PSYNC has succeeded, and any snapshot is loaded.
  // Bytes that have arrived on that link and are not yet applied, such as part of a command.
  uint64_t pending_bytes = 0;
  std::vector<Link> links;
  // The counted replicas that were refused a full sync, and so should be dropped; see FullSyncRule.
  std::vector<NodeId> needs_full_sync;
  bool holds_replies = false;   // Some replies wait for the barrier or the lease.
  bool lacks_replicas = false;  // `min-replicas-to-write` makes it refuse writes.

  uint32_t priority = 100;  // `replica-priority`.
  std::string zone;         // `availability-zone`.
  size_t min_replicas = 0;  // `min-replicas-to-write`.
  bool disk_failed = false;

  std::optional<SlotReport> slots;  // In every report of a node with `cluster-enabled`.
};

}  // namespace redoubt
