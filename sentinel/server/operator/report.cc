#include "sentinel/server/operator/report.h"

#include <algorithm>

#include "common/machine.h"
#include "proto/model/protocol.h"
#include "proto/model/shard_map.h"
#include "sentinel/server/health.h"

namespace redoubt {
namespace {

using Report = v1::TopologyReport;

std::string IdOrEmpty(uint64_t id) { return id == 0 ? std::string() : FormatId(id); }

// A path or a zone may hold any bytes, and a report that is not UTF-8 could not be parsed.
std::string InAscii(std::string text) {
  std::ranges::replace_if(
      text, [](unsigned char byte) { return byte > '~'; }, '?');
  return text;
}

std::string FaultOf(const NodeView& node) {
  if (node.control_port_dead) return fmt::format("silent on port {}", node.address.control_port());
  if (node.data_port_dead) return fmt::format("silent on port {}", node.address.port());
  if (node.down) return {};
  if (node.unleased) return "no lease";
  if (node.not_promotable) return "unfit to lead";
  if (node.lacks_replicas) return "too few replicas";
  return node.refuses_master ? "refuses the master" : "";
}

const char* CheckFor(Obstacle::Cause cause) {
  switch (cause) {
    case Obstacle::Cause::kMaster:
      return "master";
    case Obstacle::Cause::kNoLeader:
      return "sentinels";
    case Obstacle::Cause::kQuorum:
      return "quorum";
    case Obstacle::Cause::kIdClash:
      return "identity";
    case Obstacle::Cause::kControlPort:
      return "ports";
    case Obstacle::Cause::kReplicas:
      break;
  }
  return "replicas";
}

void Describe(const Obstacle& obstacle, Report::Obstacle& out) {
  out.set_cause(CheckFor(obstacle.cause));
  out.set_text(obstacle.text);
  out.set_remedy(obstacle.remedy);
}

void Describe(const NodeView& node, uint64_t master_offset, Report::Node& out) {
  out.set_id(IdOrEmpty(node.id));
  out.set_address(FormatAddress(node.address));
  out.set_stock(node.stock);
  out.set_in_sync(node.in_sync);
  out.set_down(node.down);
  out.set_link_up(node.link_up);
  out.set_priority(node.priority);
  out.set_offset(node.offset);
  out.set_lag_bytes(master_offset - std::min(master_offset, node.offset));
  out.set_last_reply_ms(ToMillis(node.since_reply));
  out.set_fault(FaultOf(node));
  out.set_zone(InAscii(node.zone));
}

void Describe(const Topology& topology, const GroupView& group, Report::Group& out) {
  const Verdict verdict = Judge(topology, group);
  out.set_name(group.name);
  out.set_state(std::string(GroupState(group, verdict)));
  out.set_epoch(group.epoch);
  out.set_durability(group.settings.sync() ? "sync" : "async");
  out.set_quorum(group.settings.quorum());
  out.set_down_after_ms(group.settings.down_after_ms());
  out.set_lease_ms(ToMillis(group.lease));
  out.set_busy_timeout_ms(group.settings.busy_timeout_ms());
  out.set_unclean_failover(group.settings.unclean_failover());
  Describe(group.master, group.master.offset, *out.mutable_master());
  for (const NodeView& replica : group.replicas) {
    Describe(replica, group.master.offset, *out.add_replicas());
  }
  out.set_usable_sentinels(verdict.usable_sentinels);
  out.set_serves_writes(verdict.serves_writes());
  out.set_can_fail_over(verdict.could_fail_over());
  for (const Obstacle& each : verdict.to_writes) Describe(each, *out.add_obstacles_to_writes());
  for (const Obstacle& each : verdict.to_failover) Describe(each, *out.add_obstacles_to_failover());
  out.set_waiting_for(group.waiting_for);
  out.mutable_problems()->Add(group.problems.begin(), group.problems.end());
}

void Describe(const SentinelView& sentinel, Report::Sentinel& out) {
  out.set_id(IdOrEmpty(sentinel.id));
  out.set_address(FormatAddress(sentinel.address));
  out.set_control_port(sentinel.address.control_port());
  out.set_self(sentinel.self);
  out.set_voter(sentinel.voter);
  out.set_leader(sentinel.leader);
  out.set_down(sentinel.down);
  out.set_cannot_save(sentinel.cannot_save);
  out.set_save_ms(ToMillis(sentinel.save_time));
  out.set_zone(InAscii(sentinel.zone));
}

void Describe(const v1::Transfer& transfer, const char* stage, Report::Transfer& out) {
  *out.mutable_slots() = transfer.slots();
  out.set_source(transfer.source());
  out.set_target(transfer.target());
  out.set_stage(stage);
}

void Describe(const ClusterView& cluster, Report::Cluster& out) {
  out.set_generation(cluster.generation);
  for (const ShardView& shard : cluster.shards) {
    Report::Shard& described = *out.add_shards();
    described.set_name(shard.name);
    described.mutable_ranges()->Add(shard.ranges.begin(), shard.ranges.end());
    described.set_slots(CountSlots(described.ranges()));
    described.set_keys(shard.keys);
    described.set_stray_keys(shard.stray_keys);
    described.set_leaving(shard.leaving);
    described.set_settled(shard.settled);
  }
  for (const MoveView& move : cluster.moves) {
    Report::Transfer& described = *out.add_moves();
    Describe(move.transfer, move.paused ? "paused" : "copying", described);
    described.set_keys_copied(move.keys);
  }
  for (const v1::Transfer& transfer : cluster.plan) Describe(transfer, "planned", *out.add_plan());
  out.set_waiting_for(cluster.waiting_for);
}

}  // namespace

Report MakeReport(const Topology& topology) {
  Report report;
  report.set_ensemble(IdOrEmpty(topology.ensemble));
  report.set_machine(MachineId());
  report.set_volatile_dir(InAscii(VolatileDir()));
  report.set_term(topology.term);
  report.mutable_problems()->Add(topology.problems.begin(), topology.problems.end());
  bool healthy = topology.problems.empty() && topology.leader != 0;
  for (const GroupView& group : topology.groups) {
    Report::Group& described = *report.add_groups();
    Describe(topology, group, described);
    healthy &= described.state() == "ok";
  }
  for (const SentinelView& sentinel : topology.sentinels) {
    Describe(sentinel, *report.add_sentinels());
    healthy &= sentinel.voter && !sentinel.down && !sentinel.cannot_save;
  }
  if (topology.cluster) Describe(*topology.cluster, *report.mutable_cluster());
  report.set_healthy(healthy);
  return report;
}

}  // namespace redoubt
