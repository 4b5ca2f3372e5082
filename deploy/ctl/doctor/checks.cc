#include "deploy/ctl/doctor/checks.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <set>

#include "common/numbers.h"
#include "proto/report_words.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

constexpr bool kCritical = true;
constexpr bool kWarning = false;
constexpr uint64_t kLongestSensibleDownAfterMs = 5000;
// Beyond `down-after`: for the failover, and for a node to restart or to find its link again.
constexpr double kBacklogMarginSeconds = 5;
constexpr double kAdvisedBacklogSeconds = 60;

template <typename Strings>
std::string Listed(const Strings& strings) {
  return fmt::format("{}", fmt::join(strings, ", "));
}

uint64_t Number(std::string_view text) { return ParseUnsigned(text).value_or(0); }

bool MayLead(const Report::Node& node) { return !node.stock() && node.priority() != 0; }
bool IsEligible(const Report::Node& node) {
  return MayLead(node) && node.in_sync() && !node.down();
}

// The examined replicas that could become master, if there is an examined master to compare with.
std::vector<const NodeFacts*> Successors(const GroupFacts& group) {
  std::vector<const NodeFacts*> found;
  for (const NodeFacts& node : std::span(group.nodes).subspan(1)) {
    if (group.master().examined && node.examined && MayLead(node.listed)) found.push_back(&node);
  }
  return found;
}

uint32_t Majority(const Survey& survey) {
  return std::ranges::count_if(survey.report.sentinels(), &Report::Sentinel::voter) / 2 + 1;
}

bool SameHost(const Site& a, const Site& b) {
  const auto host = [](const Site& site) {
    return site.address.substr(0, site.address.rfind(':'));
  };
  return host(a) == host(b) || (!a.machine.empty() && a.machine == b.machine);
}

bool AboutCredentials(const std::string& problem) {
  return problem.find("credentials") != std::string::npos;
}

void CheckMaster(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const Report::Group& listed = group.listed;
  if (!HasWorkingMaster(listed)) {
    out.push_back({kCritical, fmt::format("it has no working master ({})", listed.state()),
                   listed.waiting_for().empty() ? "Follow it with 'redoubtctl events --follow'"
                                                : "It is waiting: " + listed.waiting_for()});
  } else if (listed.master().stock()) {
    out.push_back({kWarning, "its master is a stock server, which a failover cannot fence",
                   "Hand its role to a Redoubt replica with 'redoubtctl failover'"});
  }
}

void CheckSentinels(const Survey& survey, Findings& out) {
  if (std::ranges::none_of(survey.report.sentinels(), &Report::Sentinel::leader)) {
    out.push_back({kCritical, "the sentinels have no leader",
                   "Start a majority of them. If their state is lost, 'redoubtctl refound'"});
  }
  for (const Report::Sentinel& one : survey.report.sentinels()) {
    if (!one.down()) continue;
    out.push_back({kWarning, fmt::format("the sentinel at {} is down", one.address()),
                   fmt::format("Start it or, if it is gone for good, 'redoubtctl forget {}'",
                               one.address())});
  }
}

void CheckQuorum(const Survey& survey, const GroupFacts& group, Findings& out) {
  const uint32_t usable = group.listed.usable_sentinels();
  const uint32_t needed = std::max(group.listed.quorum(), Majority(survey));
  if (usable > needed) return;
  std::string remedy = "Add sentinels on other hosts, to have three or five";
  if (std::cmp_less(usable, survey.report.sentinels_size())) {
    remedy = "Bring back the sentinels that are down or refused";
  } else if (usable > Majority(survey)) {
    remedy = fmt::format("Lower the quorum: 'redoubtctl set GROUP quorum {}'", Majority(survey));
  }
  out.push_back({usable < needed,
                 fmt::format("{}: a failover needs {} of the sentinels, and can count on {}",
                             usable < needed ? "no quorum" : "no quorum to spare", needed, usable),
                 remedy});
}

void CheckReplicas(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const auto& replicas = group.listed.replicas();
  if (group.listed.epoch() == 0) return;
  if (std::ranges::none_of(replicas, IsEligible)) {
    const bool any_may_lead = std::ranges::any_of(replicas, MayLead);
    const bool any_of_ours = !std::ranges::all_of(replicas, &Report::Node::stock);
    out.push_back({kCritical, "no replica is eligible: up, in sync, and allowed to be promoted",
                   any_may_lead ? "Bring back a replica that is down or behind"
                   : any_of_ours
                       ? "Give a replica a 'replica-priority' other than 0"
                       : "Start a Redoubt node with this group's 'group' and 'sentinels'"});
  }
  for (const Report::Node& replica : replicas) {
    const Condition condition = NodeCondition(replica, /*is_master=*/false);
    if (condition.tone < Tone::kWarning) continue;
    out.push_back(
        {kWarning, fmt::format("the replica at {}: {}", replica.address(), condition.text),
         replica.down() ? fmt::format("Start it or, if it is gone for good, 'redoubtctl forget {}'",
                                      replica.address())
                        : "Wait for its sync. If that does not end, its log says why"});
  }
}

template <typename Strings>
void AddRefusals(const Strings& problems, Findings& out) {
  for (const std::string& problem : problems) {
    if (!AboutCredentials(problem)) continue;
    out.push_back({kCritical, problem,
                   "Give every sentinel the same 'requirepass' and 'sentinel auth-pass', and "
                   "every node that password"});
  }
}

void CheckSentinelCredentials(const Survey& survey, Findings& out) {
  AddRefusals(survey.report.problems(), out);
}

void CheckCredentials(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  AddRefusals(group.listed.problems(), out);
  for (const NodeFacts& node : group.nodes) {
    std::map<std::string, std::vector<std::string>> sources;  // By cause.
    for (const auto& [source, cause] : node.refusals) sources[cause].push_back(source);
    for (const auto& [cause, addresses] : sources) {
      out.push_back({kCritical,
                     fmt::format("{} could not replicate from {}: {}", node.address(),
                                 Listed(addresses), cause),
                     "Give every node, the master too, the same 'masteruser' and 'masterauth', "
                     "and allow that user +psync +replconf +replicaof on each"});
    }
  }
}

void CheckUsers(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  for (const NodeFacts* node : Successors(group)) {
    std::vector<std::string> names;
    for (const auto& [name, rules] : group.master().users) {
      if (!node->users.contains(name) || node->users.at(name) != rules) names.push_back(name);
    }
    if (names.empty()) continue;
    out.push_back({kWarning,
                   fmt::format("on {}, these users of the master are missing or differ: {}",
                               node->address(), Listed(names)),
                   "Users are not replicated. Give every node the same 'user' lines or 'aclfile'"});
  }
}

void CheckBacklog(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  std::vector<const NodeFacts*> sources = Successors(group);
  sources.insert(sources.begin(), &group.master());
  const auto backlog = [](const NodeFacts* node) {
    return Number(node->Info("repl_backlog_size"));
  };
  const NodeFacts* smallest = *std::ranges::min_element(sources, {}, backlog);
  const double rate = group.written_bytes_per_second;
  const double needed = group.listed.down_after_ms() / 1e3 + kBacklogMarginSeconds;
  if (backlog(smallest) >= rate * needed) return;
  const double advised = rate * std::max(needed, kAdvisedBacklogSeconds);
  out.push_back(
      {kWarning,
       fmt::format("at {}/s of writes, the backlog of {} ({}) holds {:.1f} s; a replica that "
                   "is away for longer needs a full sync",
                   FormatSize(rate), smallest->address(), FormatSize(backlog(smallest)),
                   backlog(smallest) / rate),
       fmt::format("Set 'repl-backlog-size {}mb' on every node",
                   std::bit_ceil(static_cast<uint64_t>(advised / (1 << 20)) + 1))});
}

void CheckVoterHosts(const Survey& survey, Findings& out) {
  uint32_t needed = Majority(survey);
  for (const GroupFacts& group : survey.groups) needed = std::max(needed, group.listed.quorum());
  std::set<std::vector<std::string>> crowds;
  for (const SentinelFacts& one : survey.sentinels) {
    std::vector<std::string> crowd;
    uint32_t elsewhere = 0;
    for (const SentinelFacts& other : survey.sentinels) {
      if (!other.listed.voter()) continue;
      SameHost(one.site, other.site) ? crowd.push_back(other.site.address) : void(++elsewhere);
    }
    if (crowd.size() > 1 && elsewhere < needed) crowds.insert(crowd);
  }
  for (const std::vector<std::string>& crowd : crowds) {
    out.push_back({kWarning,
                   fmt::format("the voters at {} share a host, and the rest could not fail over "
                               "without it",
                               Listed(crowd)),
                   "Give each sentinel a host of its own"});
  }
}

void CheckNodeHosts(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const auto site = [](const NodeFacts& node) {
    return Site{node.address(), node.Info("redoubt_machine")};
  };
  bool any_beside = false;
  for (const NodeFacts& node : std::span(group.nodes).subspan(1)) {
    if (!IsEligible(node.listed)) continue;
    if (!SameHost(site(node), site(group.master()))) return;
    any_beside = true;
  }
  if (!any_beside) return;
  out.push_back({kWarning, "the master shares a host with every replica that could take over",
                 "Run a replica on another host"});
}

void CheckDisks(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  for (const NodeFacts& node : group.nodes) {
    if (node.Info("aof_last_write_status") != "err" && node.Info("rdb_last_bgsave_status") != "err")
      continue;
    out.push_back({kCritical, fmt::format("{} cannot write to its disk", node.address()),
                   "Free some space or mend the disk; the node's log has the cause"});
  }
}

void CheckLikeness(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const NodeFacts& master = group.master();
  const auto in_sync = std::ranges::count_if(group.listed.replicas(), &Report::Node::in_sync);
  for (const NodeFacts* node : Successors(group)) {
    for (const char* name :
         {"appendonly", "databases", "maxmemory", "maxmemory-policy", "notify-keyspace-events"}) {
      // A master that leaves the disk to its replicas is a common choice.
      if (name == std::string_view("appendonly") && master.Setting(name) == "no") continue;
      if (node->Setting(name) == master.Setting(name)) continue;
      out.push_back({kWarning,
                     fmt::format("{} has {} '{}', and the master '{}'", node->address(), name,
                                 node->Setting(name), master.Setting(name)),
                     "Configure alike all nodes that may become master"});
    }
    const uint64_t wanted = Number(node->Setting("min-replicas-to-write"));
    if (wanted != 0 && node->Setting("min-replicas-max-lag") != "0" &&
        std::cmp_greater_equal(wanted, in_sync)) {
      out.push_back({kWarning,
                     fmt::format("under min-replicas-to-write {}, {} would refuse writes until "
                                 "the old master is back",
                                 wanted, node->address()),
                     "Add a replica, or lower 'min-replicas-to-write'"});
    }
  }
}

void CheckSettings(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  if (const uint64_t wait = group.listed.down_after_ms(); wait > kLongestSensibleDownAfterMs) {
    out.push_back({kWarning, fmt::format("every crash is an outage of {} s or more", wait / 1000),
                   "A busy master is not taken for down, so 'redoubtctl set GROUP "
                   "down-after-milliseconds 1000' is safe on most networks"});
  }
  if (group.listed.unclean_failover()) {
    out.push_back({kWarning, "a node that lacks acknowledged writes may be promoted",
                   "'redoubtctl set GROUP unclean-failover no'"});
  }
  std::vector<std::string> unguided;
  for (const NodeFacts& node : group.nodes) {
    if (node.examined && node.Setting("sentinels").empty()) unguided.push_back(node.address());
  }
  if (unguided.empty()) return;
  out.push_back({kWarning,
                 fmt::format("after losing its directory, each of {} would start as a server of "
                             "its own, until a sentinel finds it",
                             Listed(unguided)),
                 "Add 'group' and 'sentinels' to their configs"});
}

template <typename Strings>
void AddClashes(const Strings& problems, Findings& out) {
  for (const std::string& problem : problems) {
    if (AboutCredentials(problem)) continue;
    out.push_back({kCritical, problem, "Stop the stranger, or give it an empty 'dir' of its own"});
  }
}

void CheckReachOfSentinels(const Survey& survey, Findings& out) {
  for (const SentinelFacts& one : survey.sentinels) {
    if (!one.asked.ok()) {
      out.push_back({kWarning,
                     fmt::format("the sentinel at {} was not examined: {}", one.site.address,
                                 one.asked.error),
                     "Run this where every control port can be reached, and give all sentinels one "
                     "password"});
    }
  }
}

void CheckReachOfNodes(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  std::map<std::string_view, std::vector<std::string>> nodes;  // By cause.
  for (const NodeFacts& node : group.nodes) {
    if (!node.failure.ok()) nodes[node.failure.message()].push_back(node.address());
  }
  for (const auto& [cause, addresses] : nodes) {
    out.push_back({kWarning, fmt::format("could not examine {}: {}", Listed(addresses), cause),
                   IsDenial(Error("{}", cause))
                       ? "Give --node-password, for a user with +info +config|get +acl"
                       : "Run this where clients can reach the nodes"});
  }
}

constexpr bool kInside = true;
constexpr Check kChecks[] = {
    {"reach", "every server that is up could be examined", !kInside, CheckReachOfSentinels,
     CheckReachOfNodes},
    {"master", "every group has a working master", !kInside, nullptr, CheckMaster},
    {"sentinels", "all are up, and have a leader", !kInside, CheckSentinels, nullptr},
    {"quorum", "there is a sentinel to spare", !kInside, nullptr, CheckQuorum},
    {"replicas", "all follow their master, and one can take over", !kInside, nullptr,
     CheckReplicas},
    {"identity", "no id is used twice, and no stranger is in the way", !kInside,
     [](const Survey& survey, Findings& out) { AddClashes(survey.report.problems(), out); },
     [](const Survey&, const GroupFacts& group, Findings& out) {
       AddClashes(group.listed.problems(), out);
     }},
    {"credentials", "every server can log in wherever it may have to", kInside,
     CheckSentinelCredentials, CheckCredentials},
    {"users", "every successor has the master's users", kInside, nullptr, CheckUsers},
    {"backlog", "it outlasts a failover at the present rate of writes", kInside, nullptr,
     CheckBacklog},
    {"hosts", "no shared host takes the majority, or a master and its successors", kInside,
     CheckVoterHosts, CheckNodeHosts},
    {"disks", "every node can write", kInside, nullptr, CheckDisks},
    {"likeness", "every successor would serve as the master does", kInside, nullptr, CheckLikeness},
    {"settings", "none makes a failover slow or lossy", kInside, nullptr, CheckSettings},
};

}  // namespace

Findings Check::Run(const Survey& survey) const {
  Findings all;
  if (of_sentinels != nullptr) of_sentinels(survey, all);
  for (const GroupFacts& group : survey.groups) {
    Findings found;
    if (of_group != nullptr) of_group(survey, group, found);
    for (const Finding& finding : found) {
      auto same = std::ranges::find_if(all, [&](const Finding& other) {
        return other.text == finding.text && other.remedy == finding.remedy;
      });
      if (same == all.end()) same = all.insert(same, finding);
      same->groups.push_back(group.listed.name());
    }
  }
  return all;
}

std::span<const Check> AllChecks() { return kChecks; }

}  // namespace redoubt::ctl
