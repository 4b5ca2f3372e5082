#include "sentinel/server/monitoring/sentinel_metrics.h"

#include <algorithm>
#include <set>

#include "common/monitoring/metrics_text.h"
#include "common/version.h"
#include "proto/model/report_words.h"

namespace redoubt {
namespace {

using Report = v1::TopologyReport;

void WriteEnsemble(const Report& report, MetricsText& out) {
  const auto count = [&](auto is_counted) {
    return std::ranges::count_if(report.sentinels(), is_counted);
  };
  out.Family("sentinel_info", "Always 1; the labels describe the sentinel.")
      .Sample(1, {{"version", RedoubtVersion()}, {"ensemble", report.ensemble()}});
  out.Family("sentinel_healthy", "1 if all groups and sentinels are well.")
      .Sample(report.healthy());
  out.Family("sentinel_is_leader", "1 on the leading sentinel.").Sample(count([](auto& one) {
    return one.leader() && one.self();
  }));
  out.Family("sentinel_has_leader", "1 while this sentinel knows a leader.")
      .Sample(count([](auto& one) { return one.leader(); }));
  out.Family("sentinel_term", "Rises with each election.").Sample(report.term());
  out.Family("sentinel_voters", "Sentinels that have a vote.").Sample(count([](auto& one) {
    return one.voter();
  }));
  out.Family("sentinel_voters_up", "Those of them that are up.").Sample(count([](auto& one) {
    return one.voter() && !one.down();
  }));
  out.Family("sentinel_problems", "Problems that redoubtctl status lists for the sentinels.")
      .Sample(report.problems_size());
}

void WriteGroups(const Report& report, const EventLog::Tallies& tallies, MetricsText& out) {
  const auto write = [&](std::string_view name, std::string_view help, auto figure) {
    out.Family(name, help);
    for (const Report::Group& group : report.groups()) {
      out.Sample(std::invoke(figure, group), {{"group", group.name()}});
    }
  };
  const auto tally = [&](const Report::Group& group) {
    const auto found = tallies.find(group.name());
    return found == tallies.end() ? EventLog::Tally{} : found->second;
  };
  write("group_ok", "1 if the group serves writes, could fail over, and lacks no replica.",
        [](auto& group) { return group.state() == "ok"; });
  write("group_has_master", "1 while the group has a master that serves writes.", HasWorkingMaster);
  write("group_epoch", "Rises with each failover.", &Report::Group::epoch);
  write("group_sync", "1 under durability sync.",
        [](auto& group) { return group.durability() == "sync"; });
  write("group_replicas", "Replicas, up or not.", &Report::Group::replicas_size);
  write("group_in_sync_replicas", "Replicas in the in-sync set.", [](auto& group) {
    return std::ranges::count_if(group.replicas(), &Report::Node::in_sync);
  });
  write("group_quorum", "Sentinels that must find the master down.", &Report::Group::quorum);
  write("group_usable_sentinels", "Voters that are up and can save, with credentials that work.",
        &Report::Group::usable_sentinels);
  write("group_can_fail_over", "1 if another node would take over, should the master die now.",
        &Report::Group::can_fail_over);
  write("group_failovers_total", "Failovers and switchovers to another master.",
        [&](auto& group) { return tally(group).failovers; });
  write("group_unclean_failovers_total", "Failovers that may have lost acknowledged writes.",
        [&](auto& group) { return tally(group).unclean_failovers; });
  write("group_last_failover_seconds", "How long the last one took; 0 if there was none.",
        [&](auto& group) { return ToMicros(tally(group).last_failover) / 1e6; });
}

void WriteMembers(const Report& report, MetricsText& out) {
  const auto write = [&](std::string_view name, std::string_view help, auto figure) {
    out.Family(name, help);
    for (const Report::Group& group : report.groups()) {
      std::set<std::string_view> seen;  // A member and its successor share an address for a moment.
      const auto sample = [&](const Report::Node& node) {
        if (!seen.insert(node.address()).second) return;
        out.Sample(figure(node, &node == &group.master()),
                   {{"group", group.name()}, {"address", node.address()}});
      };
      sample(group.master());
      std::ranges::for_each(group.replicas(), sample);
    }
  };
  write("member_up", "1 unless this sentinel finds the node down.",
        [](auto& node, bool) { return !node.down(); });
  write("member_master", "1 for the node that clients are sent to.",
        [](auto&, bool is_master) { return is_master; });
  write("member_in_sync", "1 for a node in the in-sync set.",
        [](auto& node, bool) { return node.in_sync(); });
  write("member_lag_bytes", "How far the node is behind the master, by their last answers.",
        [](auto& node, bool) { return node.lag_bytes(); });
  write("member_silence_seconds", "Time since the node last answered.",
        [](auto& node, bool) { return node.last_reply_ms() / 1e3; });
}

void WriteCluster(const Report::Cluster& cluster, MetricsText& out) {
  out.Family("shard_slots", "Slots that a shard owns.");
  for (const auto& shard : cluster.shards()) out.Sample(shard.slots(), {{"group", shard.name()}});
  out.Family("shard_keys", "Keys in them, as its master last reported.");
  for (const auto& shard : cluster.shards()) out.Sample(shard.keys(), {{"group", shard.name()}});
  out.Family("cluster_moves_left", "Ranges of slots that are moving, or are planned to.")
      .Sample(cluster.plan_size());
}

}  // namespace

HttpResponse SentinelMetrics(const Report& report, const EventLog::Tallies& tallies) {
  MetricsText out;
  WriteEnsemble(report, out);
  WriteGroups(report, tallies, out);
  WriteMembers(report, out);
  if (report.has_cluster()) WriteCluster(report.cluster(), out);
  return std::move(out).Finish();
}

}  // namespace redoubt
