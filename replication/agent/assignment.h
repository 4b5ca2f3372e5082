// The contract between a node's agent, on the control thread, and its reactor. The agent says what
// the reactor should be (Assignment); the reactor says what it is (DataReport). Both are whole
// values that replace the one before, so either side may skip to the latest.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.h"
#include "replication/agent/slot_assignment.h"

namespace redoubt {

// One run of one node.
struct ProcessId {
  uint64_t id = 0;
  uint64_t incarnation = 0;

  bool operator==(const ProcessId&) const = default;
};

struct HostPort {
  std::string host;
  uint32_t port = 0;

  bool operator==(const HostPort&) const = default;
};

// Links. A managed replica whose `source.id` is not 0 presents (ensemble, group, epoch, self,
// source) before PSYNC, and gives the attempt up, with its data untouched, if that is refused. The
// other side accepts only if it is `source`, its own assignment has the same ensemble, group and
// epoch, and its duty is kMaster or kStopped. An accepted link closes any older one of that id.
// A refused replica tries again within about 10 ms, since the two learn of a change at about the
// same time, and may back off later. A link that presents nothing is a stock replica's.
//
// Who may lose data. A full sync is served only under kMaster or kUnmanaged, and never to a node
// whose id is in `counted`, whatever its incarnation: that one is told to try again, and is
// reported in `needs_full_sync`, so that it has been dropped by then. The source decides because
// only it knows of an add that is under way.
//
// Acks. A replica acknowledges as soon as its link is up, and after each batch that it applies, in
// both durabilities; under `appendfsync always`, after the fsync.
//
// Data epochs. Nodes are ranked by data epoch before offset, so a replica must not claim an epoch
// while it lacks data of earlier ones. When it accepts a link, the source names the offset at which
// its epoch began; under kStopped that is the offset that it has. The replica takes the
// assignment's epoch as its data epoch once it has applied the stream up to that offset, before it
// acknowledges that offset, and never while `catching_up`. A source that names no offset (a stock
// server, or Redoubt 0.1.0) gives its epoch as soon as the link is up.
struct Assignment {
  enum class Duty {
    // As a stock Redis server: REPLICAOF works, there are no leases, and the node stays the master
    // or replica that it is.
    kUnmanaged,
    // Serves no data and appends nothing to the stream, not even pings or expiries. Closes the link
    // to its master, and discards what it has received but has had no turn to apply, none of which
    // it has acknowledged. Still serves partial resyncs, under the replication id that it has.
    kStopped,
    // Follows `source` at `source_address`. A node that has just started, or was master, serves no
    // data until a link has brought it up to the start of its source's epoch.
    kReplica,
    // Takes a new replication id, keeps the old one for PSYNC, sets its data epoch to `epoch`, and
    // serves. Every key is pending until the offset of that moment is acknowledged. A node that was
    // an unmanaged master keeps its id, clients and links.
    kMaster,
  };

  struct Counted {
    ProcessId process;
    bool in_sync = false;  // Committed, so it counts for `min-replicas-to-write`.

    bool operator==(const Counted&) const = default;
  };

  // A master, managed or not, that becomes kStopped or kReplica closes its clients and never
  // releases the replies that it holds. Links from replicas that presented another epoch close,
  // and all links do when the node starts to follow or takes a new replication id.
  // kMaster of one epoch is never directly followed by kMaster of another.
  Duty duty = Duty::kUnmanaged;
  uint64_t serial = 0;  // Rises with every assignment.
  uint64_t ensemble = 0;
  std::string group;
  uint64_t epoch = 0;
  ProcessId self;

  // kReplica.
  ProcessId source;  // Its id is 0 if it is a stock server.
  HostPort source_address;
  bool catching_up = false;  // From a kStopped node, during a failover.

  // kMaster.
  bool sync = false;  // When it turns on, every key is pending.
  // The barrier waits for an ack from each of these, on a link of exactly that incarnation. One
  // that has acknowledged nothing yet holds everything back, until it does or leaves this list.
  std::vector<Counted> counted;
  // A switchover: writes wait, and nothing is appended to the stream. Reads go on.
  bool writes_paused = false;

  // With `cluster-enabled`. While it is null the node serves no slot, and deletes nothing.
  std::shared_ptr<const SlotMap> slot_map;
  std::optional<MoveOrder> move;

  bool operator==(const Assignment&) const = default;
};

// The longest that an idle reactor leaves between reports. Silence is how the agent knows that the
// reactor is busy, so a script that is running must not report.
inline constexpr Millis kReportInterval{50};

// Sent first when the data is loaded, and then: after carrying out an assignment; when a link
// comes up (with its first ack) or goes down; when `needs_full_sync` grows; at the end of every
// turn that moved an offset or released a reply while `writes_paused` or `catching_up`; and every
// kReportInterval. A reactor that is loading a full sync may go on reporting.
struct DataReport {
  struct Link {
    ProcessId process;  // Its id is 0 for a stock replica.
    HostPort address;   // Where that replica listens.
    // The offset of its last REPLCONF ACK on this link. Nothing before the first.
    std::optional<uint64_t> acknowledged;
    // About how far the stream has arrived at the replica, which may be inside a command that it
    // cannot apply yet. Only a change means anything: the replica is behind because bytes are on
    // their way, and they are moving. It stands still when the replica stops reading. It never
    // counts for the barrier, for WAIT or for the choice of a successor.
    uint64_t received = 0;
  };

  uint64_t serial = 0;  // Of the last assignment that it has carried out in full.

  // The data that it holds. While a full sync has left it with part of the data or none: 0, "", 0.
  uint64_t data_epoch = 0;
  std::string replication_id;
  uint64_t offset = 0;
  // The history that this one branched from, if any, and how much of it the two share.
  std::string previous_id;
  uint64_t previous_end = 0;
  // The disk held all that the previous incarnation acknowledged: it shut down cleanly with a save,
  // or ran under `appendfsync always`. Only the first report's value is read.
  bool intact = false;
  // With `intact`: the incarnation that the disk vouches for, or 0 if it does not say. Data files
  // that were put back from an earlier run vouch for that run, and for none after it.
  uint64_t intact_incarnation = 0;

  // Whom it follows: under kUnmanaged by REPLICAOF, and before its first role by its config's
  // `replicaof`, which then only says how a new group starts out.
  std::optional<HostPort> following;
  bool link_up = false;  // PSYNC has succeeded, and any snapshot is loaded.
  // Bytes that have arrived on that link and are not yet applied, such as part of a command.
  uint64_t pending_bytes = 0;
  std::vector<Link> links;
  // The ids of the counted replicas that were refused a full sync. Each stays until it leaves
  // `counted`. Waiting for one is of no use unless it has a link after all.
  std::vector<uint64_t> needs_full_sync;
  bool holds_replies = false;   // Some wait for the barrier or the lease.
  bool lacks_replicas = false;  // `min-replicas-to-write` makes it refuse writes.

  uint32_t priority = 100;  // `replica-priority`.
  bool disk_failed = false;

  std::optional<SlotReport> slots;  // In every report of a node with `cluster-enabled`.
};

}  // namespace redoubt
