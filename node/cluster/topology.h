// The shard map in the forms in which cluster clients ask for it.
#pragma once

#include <string>

#include "common/resp/writer.h"
#include "common/result.h"
#include "replication/agent/assignment.h"

namespace redoubt {

class Topology {
 public:
  // `address` and `hostname` are this node's, for as long as no shard lists it.
  // A master that is `lapsed` shows itself, and the cluster, as failed.
  Topology(const Assignment& assignment, const HostPort& address, const std::string& hostname,
           std::string_view endpoint_type, uint64_t offset, bool lapsed);

  // Each is the CLUSTER subcommand of its name.
  void Slots(RespWriter& reply) const;
  void Shards(RespWriter& reply) const;
  std::string Nodes() const;
  std::string Info() const;
  std::string MyId() const;
  std::string MyShardId() const;
  Status Replicas(std::string_view id, RespWriter& reply) const;
  Status CountFailureReports(std::string_view id, RespWriter& reply) const;

 private:
  using Node = SlotMap::Node;
  using Shard = SlotMap::Shard;

  void WriteSlotsEntry(const Node& node, RespWriter& reply) const;
  bool IsUp(const Shard& shard, const Node& node) const;
  std::string Line(const Shard& shard, const Node& node) const;
  Result<const Shard*> ShardOf(std::string_view id) const;

  const NodeId self_;
  const std::string_view endpoint_type_;
  const uint64_t offset_;
  const bool lapsed_;
  const uint64_t generation_;
  std::vector<Shard> shards_;  // This node is in one of them.
  size_t own_shard_;
};

}  // namespace redoubt
