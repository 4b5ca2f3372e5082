#include "sentinel/protocol/groups/verdict.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "proto/model/protocol.h"
#include "proto/model/remedies.h"

namespace redoubt {
namespace {

using Cause = Obstacle::Cause;

constexpr char kFollowEvents[] = "Follow it with 'redoubtctl events --follow'";

Obstacle ClosedControlPort(const NodeView& node) {
  return {Cause::kControlPort,
          fmt::format("{} answers on {} but not on {}", FormatAddress(node.address),
                      node.address.port(), node.address.control_port()),
          remedy::kOpenControlPorts};
}

Obstacle ClosedDataPort(const NodeView& node, Cause cause) {
  return {cause,
          fmt::format("{} answers on {} but not on {}", FormatAddress(node.address),
                      node.address.control_port(), node.address.port()),
          "Open the port that clients use, and check the node's 'bind'"};
}

// The leader may have given the master up a moment before this sentinel would.
bool HasLostMaster(const GroupView& group) {
  const bool quiet = group.master.since_reply > FromMillis(group.settings.down_after_ms()) / 2;
  return group.master.down || (quiet && !group.waiting_for.empty());
}

Obstacle Waiting(const GroupView& group, std::string_view state) {
  if (group.waiting_for.empty()) return {Cause::kMaster, std::string(state), kFollowEvents};
  return {Cause::kMaster, std::string(state), "It is waiting for " + group.waiting_for};
}

std::optional<Obstacle> FaultOfMaster(const GroupView& group) {
  const NodeView& master = group.master;
  const auto fault = [&](std::string_view text, std::string remedy) {
    return Obstacle{Cause::kMaster,
                    fmt::format("the master at {} {}", FormatAddress(master.address), text),
                    std::move(remedy)};
  };
  if (group.failing_over) return Waiting(group, "a failover is under way");
  if (master.control_port_dead) return ClosedControlPort(master);
  if (group.epoch == 0) return Waiting(group, "the sentinels have not adopted the group");
  if (master.data_port_dead) return ClosedDataPort(master, Cause::kMaster);
  if (HasLostMaster(group)) {
    return Waiting(group, fmt::format("the master at {} is down", FormatAddress(master.address)));
  }
  if (!master.reports_master || master.restarted) {
    return Waiting(group, fmt::format("{} does not act as master", FormatAddress(master.address)));
  }
  if (master.unleased) {
    return fault("holds no lease: it has lost an in-sync replica, and no sentinel lets it go on",
                 "Bring back that replica, or a majority of the sentinels, within its reach");
  }
  if (master.not_promotable) {
    return fault("cannot write to its disk, or is shutting down", "Its log has the cause");
  }
  if (master.lacks_replicas) {
    return fault("has fewer replicas in sync than its min-replicas-to-write",
                 "Bring back a replica, or lower 'min-replicas-to-write'");
  }
  return std::nullopt;
}

std::optional<Obstacle> FaultOfSuccessor(const GroupView& group, const NodeView& replica) {
  const auto fault = [&](std::string_view text, std::string remedy) {
    return Obstacle{Cause::kReplicas, fmt::format("{} {}", FormatAddress(replica.address), text),
                    std::move(remedy)};
  };
  if (replica.stock) return fault("is a stock server", remedy::kAddReplica);
  if (replica.control_port_dead) return ClosedControlPort(replica);
  if (replica.data_port_dead) return ClosedDataPort(replica, Cause::kReplicas);
  if (replica.down || replica.id == 0) return fault("is down", "Bring back a replica");
  if (replica.priority == 0) {
    return fault("has replica-priority 0", "Give a replica a 'replica-priority' other than 0");
  }
  if (replica.not_promotable) {
    return fault("cannot write to its disk, is shutting down or lacks cluster-enabled",
                 "The replica's log has the cause");
  }
  if (replica.refuses_master) {
    Obstacle refusal = fault("refuses the master's credentials on its control port",
                             "Give every node, the master too, the same 'masteruser' and "
                             "'masterauth'");
    refusal.cause = Cause::kControlPort;
    return refusal;
  }
  // A stock master keeps no in-sync set, so any node that follows it may take over.
  const bool has_data = group.master.stock ? replica.link_up || group.master.down
                                           : replica.in_sync && !replica.restarted;
  if (has_data || group.settings.unclean_failover()) return std::nullopt;
  std::string remedy = replica.link_up ? remedy::kReplicaStaysBehind : remedy::kReplicaHasNoLink;
  if (!group.settings.sync()) {
    remedy += ". For a cache, 'redoubtctl set GROUP unclean-failover yes' promotes it as it is";
  }
  return fault("is not in sync", std::move(remedy));
}

void JudgeReplicas(const GroupView& group, Verdict& verdict) {
  std::vector<Obstacle> faults;
  for (const NodeView& replica : group.replicas) {
    std::optional<Obstacle> fault = FaultOfSuccessor(group, replica);
    if (!fault) return;
    faults.push_back(*std::move(fault));
  }
  if (faults.empty())
    faults.push_back({Cause::kReplicas, "it has no replica", remedy::kAddReplica});
  for (Obstacle& fault : faults) {
    fault.text = "no replica is eligible: " + fault.text;
    verdict.to_failover.push_back(std::move(fault));
  }
}

Obstacle TooFewSentinels(const Topology& topology, uint32_t usable, uint32_t needed) {
  Obstacle obstacle{Cause::kQuorum,
                    fmt::format("no quorum: a failover needs {} of the sentinels, and can count "
                                "on {}",
                                needed, usable)};
  const auto any = [&](auto flag) { return std::ranges::any_of(topology.sentinels, flag); };
  if (topology.sentinels.size() < needed) {
    obstacle.remedy = fmt::format(
        "Only {} of them met. Start the others, or lower the quorum if there are none. If they "
        "run: {}",
        topology.sentinels.size(), remedy::kOpenControlPorts);
  } else if (any(&SentinelView::down) || any(&SentinelView::unheard_by_leader)) {
    obstacle.remedy = fmt::format("Start the sentinels that are down. If they run: {}",
                                  remedy::kOpenControlPorts);
  } else if (any(&SentinelView::cannot_save)) {
    obstacle.remedy = "Free some space or mend the disk of the sentinels that cannot save";
  } else {
    obstacle.remedy = "Give every sentinel the group's 'sentinel auth-pass'";
  }
  return obstacle;
}

// The view's count has the sentinels that are up, can save and are not refused, and has this
// sentinel even if it is no voter. This takes off those that are still joining or that the leader
// does not hear. The view does not say which are refused, so one with two faults may be taken off
// twice.
uint32_t CountUsable(const Topology& topology, const GroupView& group) {
  const auto useless = std::ranges::count_if(topology.sentinels, [&](const SentinelView& one) {
    const bool joining = !one.voter && topology.ensemble != 0;
    return !one.down && !one.cannot_save && (joining || one.unheard_by_leader);
  });
  return group.usable_sentinels - std::min<uint32_t>(group.usable_sentinels, useless);
}

void JudgeSentinels(const Topology& topology, const GroupView& group, Verdict& verdict) {
  verdict.usable_sentinels = CountUsable(topology, group);
  const uint32_t needed = std::max(group.settings.quorum(), topology.voters / 2 + 1);
  if (verdict.usable_sentinels < needed) {
    verdict.to_failover.push_back(TooFewSentinels(topology, verdict.usable_sentinels, needed));
  } else if (topology.leader == 0 && topology.ensemble != 0) {
    verdict.to_failover.push_back(
        {Cause::kNoLeader, "a majority of the sentinels is heard, but they have no leader",
         fmt::format("If that lasts, their answers do not arrive. {}", remedy::kOpenControlPorts)});
  }
  if (topology.id_clash) {
    verdict.to_failover.push_back(
        {Cause::kIdClash, "two sentinels have the same id", remedy::kEmptyTheCopy});
  }
}

}  // namespace

Verdict Judge(const Topology& topology, const GroupView& group) {
  Verdict verdict;
  const std::optional<Obstacle> fault = FaultOfMaster(group);
  if (fault) verdict.to_writes.push_back(*fault);
  JudgeSentinels(topology, group, verdict);
  if (group.epoch == 0 || group.failing_over) {
    verdict.to_failover.push_back(*fault);
    return verdict;
  }
  JudgeReplicas(group, verdict);
  // The leader knows of something that this sentinel does not see.
  if (verdict.could_fail_over() && !group.waiting_for.empty()) {
    verdict.to_failover.push_back(Waiting(group, "the leading sentinel finds no successor"));
  }
  return verdict;
}

}  // namespace redoubt
