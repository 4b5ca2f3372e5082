// What one sentinel believes, as plain values for clients and operators.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.h"
#include "proto/record.pb.h"

namespace redoubt {

struct NodeView {
  uint64_t id = 0;  // 0 for a stock server, and for a node that has not answered yet.
  v1::Address address;
  std::string run_id;
  std::string zone;  // `availability-zone`.
  bool stock = false;
  bool in_sync = false;
  bool down = false;  // s_down.
  bool disconnected = false;
  bool reports_master = false;
  bool unleased = false;        // A master that says that it holds no lease, and so serves no data.
  bool not_promotable = false;  // It is shutting down or cannot write to its disk.
  bool data_port_dead = false;  // It answers on its control port, but not on its RESP port.
  bool control_port_dead = false;  // It answers on its RESP port, but not on its control port.
  bool refuses_master = false;     // Its control port refuses the master's credentials.
  bool restarted = false;  // The in-sync set names an earlier process than the one that answers.
  bool lacks_replicas = false;  // A master that `min-replicas-to-write` makes refuse writes.
  bool link_up = false;
  Duration link_down_for{};  // As far as this sentinel has seen.
  uint32_t priority = 100;
  uint64_t offset = 0;
  Duration since_reply{};  // If it never replied, since monitoring began.
};

struct GroupView {
  std::string name;
  uint64_t epoch = 0;  // `config-epoch`. 0 until it is adopted.
  uint64_t version = 0;
  v1::Settings settings;
  Duration lease{};  // The length in force.
  // The master that clients are told of. It is the old master until its successor serves, and the
  // configured address until the group is adopted.
  NodeView master;
  std::vector<NodeView> replicas;
  bool objectively_down = false;
  bool failing_over = false;
  std::string waiting_for;  // Why it has no working master, and what would help. Usually empty.
  std::vector<std::string> problems;  // Refused credentials, foreign nodes.
  // For CKQUORUM: the voters, this one included, that are up and whose credentials work.
  uint32_t usable_sentinels = 0;
};

struct SentinelView {
  uint64_t id = 0;      // FormatLongId gives MYID and `runid`.
  v1::Address address;  // This sentinel's own host is empty until somebody has reached it.
  bool self = false;
  bool voter = false;
  bool leader = false;
  bool down = false;
  bool unheard_by_leader = false;
  bool cannot_save = false;  // It abstains until it can write its state file again.
  Duration save_time{};      // What its latest saves took.
  Duration since_hello{};
  std::string zone;  // `availability-zone`, if this sentinel has heard it.
};

struct ShardView {
  std::string name;
  std::vector<v1::SlotRange> ranges;
  uint64_t keys = 0;
  uint64_t stray_keys = 0;
  bool leaving = false;
  bool settled = false;  // Every node that is up serves by the current map, and no key is stray.
};

struct MoveView {
  v1::Transfer transfer;
  bool paused = false;
  uint64_t keys = 0;
};

struct ClusterView {
  uint64_t generation = 0;
  std::vector<ShardView> shards;
  std::vector<MoveView> moves;
  std::vector<v1::Transfer> plan;
  std::string waiting_for;
};

struct Topology {
  uint64_t id = 0;
  uint64_t ensemble = 0;  // 0 until it has founded or joined one.
  uint64_t term = 0;
  uint64_t leader = 0;  // 0 if it knows of none.
  uint32_t voters = 0;
  std::vector<SentinelView> sentinels;  // This one first.
  std::vector<GroupView> groups;        // By name.
  // Clashing ids, rival ensembles, refused credentials: its own, and those that others report.
  std::vector<std::string> problems;
  bool id_clash = false;  // CKQUORUM must not claim health.
  std::optional<ClusterView> cluster;
};

}  // namespace redoubt
