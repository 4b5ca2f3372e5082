// The part of the contract between agent and reactor (assignment.h) that concerns a node with
// `cluster-enabled`: who owns which slots, and the move that this node takes part in.
//
//   source   kCopying ------------> kPaused ............................ MOVED, deletes its copy
//                | keys, then tail      | end mark                     ^
//   target   kCopying ------------------+-> kImported -- replicas ack -+- serves
//                                                            the sentinels commit the new owner
//
// Invariant: no slot has two owners. Only an assignment ends a move; slot_pause.h says why.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "common/slots.h"
#include "proto/model/ids.h"

namespace redoubt {

// Keys outside the node's own slots are invisible. A kMaster that has a map deletes those that it
// is not importing, through its stream; nobody else does. The agent sees to it that a master's map
// is never so old that this could hit data which the shard owns.
struct SlotMap {
  static constexpr uint16_t kNoShard = UINT16_MAX;

  struct Node {
    NodeId id;
    std::string host;
    uint32_t port = 0;
    uint32_t control_port = 0;
    bool in_sync = false;
    std::string hostname;  // Only for clients. Empty if it announces none.

    bool operator==(const Node&) const = default;
  };

  struct Shard {
    std::string group;
    Epoch epoch;
    std::vector<Node> nodes;  // Never empty. The master is first; during a failover, the old one.
    bool failing_over = false;
    std::vector<SlotRange> ranges;  // Ascending. None while the shard joins or leaves.
  };

  uint64_t generation = 0;  // Rises when a slot changes its owner, or a shard comes or goes.
  std::vector<Shard> shards;
  std::array<uint16_t, kSlotCount> owners{};  // Indexes into `shards`. Every slot has an owner.
  uint16_t own_shard = kNoShard;              // kNoShard if this node's group is not a shard.
};

// Tells a master to give slots to another shard, or to take them. It has one order at a time.
//
// A move has one link, which presents the move's id and is
// accepted only by a node that has the opposite order. The two learn of a move at about the same
// time, so a refusal is tried again within about 10 ms. An accepted link that breaks is kFailed.
struct MoveOrder {
  enum class Side { kSource, kTarget };

  uint64_t id = 0;  // Random. Another attempt at the same slots has another id.
  Side side = Side::kSource;
  SlotRange slots;
  SlotMap::Node peer;
  // False while no leading sentinel is heard: the source then stays in kCopying, since nobody could
  // end the pause. It does not end a pause that has begun.
  bool may_pause = false;

  bool operator==(const MoveOrder&) const = default;
};

struct MoveReport {
  enum class Stage {
    // Source: serves the slots, and sends their keys and then every change to them.
    // Target: deletes what it still has in those slots, and then applies what it is sent, through
    // its own stream. Clients are still sent to the source.
    kCopying,
    // The source enters this stage once the target has nearly everything. It runs nothing that
    // reads
    // or changes the slots, and has sent the end mark behind the last change. Clients wait.
    kPaused,
    // The target has applied everything up to the end mark, and under `appendfsync always` has
    // synced it.
    // Nothing may remove those keys now but their expiry. Clients that ask for the slots wait.
    kImported,
    // Asks the sentinels to undo the move. A node that has reached kPaused or kImported goes on
    // holding the slots all the same.
    kFailed,
  };

  uint64_t id = 0;  // 0 if there is no order.
  Stage stage = Stage::kCopying;
  uint64_t keys = 0;    // Sent or received so far.
  uint64_t bytes = 0;   // The same. A move in which this stands still for long is undone.
  uint64_t offset = 0;  // kImported: the end of the import in this node's own stream.
  std::string error;    // kFailed: why, for the operator.
};

// A DataReport is also due at once when `move.stage` changes, and for every ack during kImported.
struct SlotReport {
  uint64_t keys = 0;        // In its own slots. Without a map, all that it has.
  uint64_t stray_keys = 0;  // Neither in its own slots nor being imported: still to be deleted.
  MoveReport move;
  std::string hostname;  // `cluster-announce-hostname`.
};

}  // namespace redoubt
