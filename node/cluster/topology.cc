#include "node/cluster/topology.h"

#include <algorithm>

#include "node/cluster/endpoints.h"
#include "node/lua/sha1.h"
#include "proto/model/protocol.h"

namespace redoubt {

Topology::Topology(const Assignment& assignment, const HostPort& address,
                   const std::string& hostname, std::string_view endpoint_type, uint64_t offset,
                   bool lapsed)
    : self_(assignment.self.id),
      endpoint_type_(endpoint_type),
      offset_(offset),
      lapsed_(lapsed),
      generation_(assignment.slot_map != nullptr ? assignment.slot_map->generation : 0) {
  if (assignment.slot_map != nullptr) shards_ = assignment.slot_map->shards;
  own_shard_ = std::ranges::find(shards_, assignment.group, &Shard::group) - shards_.begin();
  if (own_shard_ == shards_.size()) shards_.push_back({assignment.group});
  shards_[own_shard_].failing_over |= lapsed;
  std::vector<Node>& members = shards_[own_shard_].nodes;
  if (std::ranges::count(members, self_, &Node::id) == 0)
    members.push_back(
        {self_, address.host, address.port, address.port + kControlPortOffset, false, hostname});
}

// The sentinels drop a replica from the in-sync set as soon as it fails or falls behind.
bool Topology::IsUp(const Shard& shard, const Node& node) const {
  if (node.id == self_) return !lapsed_;
  return &node == &shard.nodes.front() ? !shard.failing_over : node.in_sync;
}

void Topology::Slots(RespWriter& reply) const {
  std::vector<std::pair<SlotRange, const Shard*>> ranges;
  for (const Shard& shard : shards_) {
    for (const SlotRange range : shard.ranges) ranges.emplace_back(range, &shard);
  }
  std::ranges::sort(ranges, {}, [](const auto& each) { return each.first.first; });
  reply.Array(ranges.size());
  for (const auto& [range, shard] : ranges) {
    const size_t mark = reply.Mark();
    size_t elements = 2;
    reply.Integer(range.first);
    reply.Integer(range.last);
    for (const Node& node : shard->nodes) {
      // Clients reject a map with a hole, so a master is listed even while it is being replaced.
      if (&node != &shard->nodes.front() && !node.in_sync) continue;
      ++elements;
      WriteSlotsEntry(node, reply);
    }
    reply.ArrayAt(mark, elements);
  }
}

// The last element has whichever of the address and the name is not the endpoint.
void Topology::WriteSlotsEntry(const Node& node, RespWriter& reply) const {
  const bool adds_address = endpoint_type_ != "ip";
  const bool adds_name = endpoint_type_ != "hostname" && !node.hostname.empty();
  reply.Array(4);
  endpoint_type_ == "unknown-endpoint" ? reply.Null()
                                       : reply.Bulk(EndpointOf(node, endpoint_type_));
  reply.Integer(node.port);
  reply.Bulk(FormatLongId(node.id.value()));
  reply.Map((adds_address ? 1 : 0) + (adds_name ? 1 : 0));
  if (adds_address) {
    reply.Bulk("ip");
    reply.Bulk(node.host);
  }
  if (adds_name) {
    reply.Bulk("hostname");
    reply.Bulk(node.hostname);
  }
}

void Topology::Shards(RespWriter& reply) const {
  const auto field = [&reply](std::string_view name) -> RespWriter& {
    reply.Bulk(name);
    return reply;
  };
  reply.Array(shards_.size());
  for (const Shard& shard : shards_) {
    reply.Map(2);
    field("slots").Array(2 * shard.ranges.size());
    for (const SlotRange range : shard.ranges) {
      reply.Integer(range.first);
      reply.Integer(range.last);
    }
    field("nodes").Array(shard.nodes.size());
    for (const Node& node : shard.nodes) {
      reply.Map(node.hostname.empty() ? 7 : 8);
      field("id").Bulk(FormatLongId(node.id.value()));
      field("port").Integer(node.port);
      field("ip").Bulk(node.host);
      field("endpoint").Bulk(EndpointOf(node, endpoint_type_));
      if (!node.hostname.empty()) field("hostname").Bulk(node.hostname);
      field("role").Bulk(&node == &shard.nodes.front() ? "master" : "replica");
      field("replication-offset").Integer(node.id == self_ ? static_cast<int64_t>(offset_) : 0);
      field("health").Bulk(IsUp(shard, node) ? "online" : "fail");
    }
  }
}

std::string Topology::Line(const Shard& shard, const Node& node) const {
  const Node& master = shard.nodes.front();
  const bool up = IsUp(shard, node);
  std::string line =
      fmt::format("{} {}:{}@{}{} {}{}{} {} 0 0 {} {}", FormatLongId(node.id.value()), node.host,
                  node.port, node.control_port, node.hostname.empty() ? "" : "," + node.hostname,
                  node.id == self_ ? "myself," : "", &node == &master ? "master" : "slave",
                  up ? "" : ",fail", &node == &master ? "-" : FormatLongId(master.id.value()),
                  shard.epoch.value(), up ? "connected" : "disconnected");
  if (&node != &master) return line;
  for (const auto& [first, last] : shard.ranges)
    line += first == last ? fmt::format(" {}", first) : fmt::format(" {}-{}", first, last);
  return line;
}

std::string Topology::Nodes() const {
  std::string text;
  for (const Shard& shard : shards_) {
    for (const Node& node : shard.nodes) text.append(Line(shard, node)).append("\n");
  }
  return text;
}

std::string Topology::Info() const {
  size_t assigned = 0;
  size_t failed = 0;
  size_t nodes = 0;
  size_t owners = 0;
  for (const Shard& shard : shards_) {
    size_t slots = 0;
    for (const auto& [first, last] : shard.ranges) slots += last - first + 1;
    assigned += slots;
    failed += shard.failing_over ? slots : 0;
    nodes += shard.nodes.size();
    owners += slots > 0 ? 1 : 0;
  }
  return fmt::format(
      "cluster_state:{}\r\ncluster_slots_assigned:{}\r\ncluster_slots_ok:{}\r\n"
      "cluster_slots_pfail:0\r\ncluster_slots_fail:{}\r\ncluster_known_nodes:{}\r\n"
      "cluster_size:{}\r\ncluster_current_epoch:{}\r\ncluster_my_epoch:{}\r\n"
      "cluster_stats_messages_sent:0\r\ncluster_stats_messages_received:0\r\n",
      assigned == kSlotCount && !lapsed_ ? "ok" : "fail", assigned, assigned - failed, failed,
      nodes, owners, generation_, shards_[own_shard_].epoch.value());
}

std::string Topology::MyId() const { return FormatLongId(self_.value()); }

std::string Topology::MyShardId() const { return Sha1Hex(shards_[own_shard_].group); }

Result<const Topology::Shard*> Topology::ShardOf(std::string_view id) const {
  for (const Shard& shard : shards_) {
    for (const Node& node : shard.nodes) {
      if (FormatLongId(node.id.value()) == id) return &shard;
    }
  }
  return Error("ERR Unknown node {}", id.substr(0, 128));
}

Status Topology::Replicas(std::string_view id, RespWriter& reply) const {
  REDOUBT_TRY_ASSIGN(const Shard* shard, ShardOf(id));
  if (FormatLongId(shard->nodes.front().id.value()) != id)
    return ErrorText{"ERR The specified node is not a master"};
  reply.Array(shard->nodes.size() - 1);
  for (const Node& node : std::span(shard->nodes).subspan(1)) reply.Bulk(Line(*shard, node));
  return Ok();
}

// Nodes do not watch each other; the sentinels do.
Status Topology::CountFailureReports(std::string_view id, RespWriter& reply) const {
  REDOUBT_TRY(ShardOf(id).status());
  reply.Integer(0);
  return Ok();
}

}  // namespace redoubt
