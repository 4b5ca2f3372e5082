#include "deploy/ctl/doctor/checks.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <sstream>

#include "common/numbers.h"
#include "deploy/ctl/doctor/assumptions.h"
#include "deploy/ctl/doctor/memory_checks.h"
#include "deploy/ctl/doctor/sentinel_checks.h"
#include "deploy/ctl/doctor/zone_checks.h"
#include "proto/model/remedies.h"
#include "proto/model/report_words.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

constexpr uint64_t kLongestSensibleDownAfterMs = 5000;
// Beyond `down-after`: for the failover, and for a node to restart or to find its link again.
constexpr double kBacklogMarginSeconds = 5;
constexpr double kAdvisedBacklogSeconds = 60;

uint64_t Number(std::string_view text) { return ParseUnsigned(text).value_or(0); }

bool MayLead(const Report::Node& node) { return !node.stock() && node.priority() != 0; }
bool IsEligible(const Report::Node& node) {
  return MayLead(node) && node.in_sync() && !node.down();
}

// While a migration has a stock master, our nodes wait at priority 0, and are still meant to be
// promoted.
std::vector<const NodeFacts*> Successors(const GroupFacts& group) {
  std::vector<const NodeFacts*> found;
  for (const NodeFacts& node : std::span(group.nodes).subspan(1)) {
    const bool will_lead = MayLead(node.listed) || group.listed.master().stock();
    if (group.master().examined && node.examined && will_lead) found.push_back(&node);
  }
  return found;
}

void CheckMaster(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const Report::Group& listed = group.listed;
  const std::vector<std::string> causes = WhyNoWrites(listed);
  for (size_t i = 0; i < causes.size(); ++i) {
    out.push_back({kCritical, causes[i], listed.obstacles_to_writes(i).remedy()});
  }
  if (!causes.empty()) return;
  if (!HasWorkingMaster(listed)) {
    out.push_back({kCritical, fmt::format("it has no working master ({})", listed.state()),
                   listed.waiting_for().empty() ? "Follow it with 'redoubtctl events --follow'"
                                                : "It is waiting for " + listed.waiting_for()});
  } else if (listed.master().stock()) {
    out.push_back({kMinor, "its master is a stock server, which a failover cannot fence",
                   "Hand its role to a Redoubt replica with 'redoubtctl failover'"});
  }
}

std::string RemedyFor(const Report::Node& replica) {
  if (replica.fault().starts_with("silent")) return "Open that port to the other servers";
  if (!replica.fault().empty()) return "Its log and the master's have the cause";
  if (replica.down()) return StartOrForget(replica.address());
  return replica.link_up() ? remedy::kReplicaStaysBehind : remedy::kReplicaHasNoLink;
}

void CheckReplicas(const Survey& survey, const GroupFacts& group, Findings& out) {
  if (group.listed.epoch() == 0) return;
  for (const Report::Node& replica : group.listed.replicas()) {
    const Condition condition = NodeCondition(replica, /*is_master=*/false);
    // Under a stock master there is no in-sync set to catch up with.
    const bool follows_stock = group.listed.master().stock() && replica.link_up();
    if (condition.tone < (follows_stock ? Tone::kBad : Tone::kWarning)) continue;
    out.push_back({kMinor, fmt::format("the replica at {}: {}", replica.address(), condition.text),
                   RemedyFor(replica)});
  }
  CheckCopies(survey, group, out);
}

void CheckCredentials(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  for (const NodeFacts& node : group.nodes) {
    std::map<std::string, std::vector<std::string>> sources;  // By cause.
    for (const auto& [source, cause] : node.refusals) sources[cause].push_back(source);
    for (const auto& [cause, addresses] : sources) {
      out.push_back({kCritical,
                     fmt::format("{} could not replicate from {}: {}", node.address(),
                                 Listed(addresses), cause),
                     "Give every node, the master too, the same 'masteruser' and 'masterauth', "
                     "and allow that user +psync +replconf +ping on each"});
    }
  }
}

// Redis and we list the same user in slightly different words, and Redis before 7.2 rewrites the
// rules for commands, so that those cannot be compared at all.
std::vector<std::string> PortableRules(const std::string& line, const NodeFacts& stock) {
  const std::string version = stock.Info("redis_version");
  const bool rewrites_commands = version.starts_with("6.") || version.starts_with("7.0.");
  std::vector<std::string> rules;
  std::istringstream words(line);
  for (std::string rule; words >> rule;) {
    const bool of_commands = rule[0] == '+' || rule[0] == '-';
    if (rule.ends_with("sanitize-payload") || rule == "resetchannels" || rule == "alldbs" ||
        (of_commands && rewrites_commands)) {
      continue;
    }
    rules.push_back(rule);
  }
  std::ranges::sort(rules);
  return rules;
}

bool SameUser(const NodeFacts& master, const std::string& its, const std::string& other) {
  if (!master.listed.stock()) return its == other;
  return PortableRules(its, master) == PortableRules(other, master);
}

void CheckUsers(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  for (const NodeFacts* node : Successors(group)) {
    std::vector<std::string> names;
    for (const auto& [name, rules] : group.master().users) {
      const auto own = node->users.find(name);
      if (own == node->users.end() || !SameUser(group.master(), rules, own->second)) {
        names.push_back(name);
      }
    }
    if (names.empty()) continue;
    out.push_back({kMinor,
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
      {kMinor,
       fmt::format("at {}/s of writes, the backlog of {} ({}) holds {:.1f} s; a replica that "
                   "is away for longer needs a full sync",
                   FormatSize(rate), smallest->address(), FormatSize(backlog(smallest)),
                   backlog(smallest) / rate),
       fmt::format("Set 'repl-backlog-size {}mb' on every node",
                   std::bit_ceil(static_cast<uint64_t>(advised / (1 << 20)) + 1))});
}

void CheckNodeHosts(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const auto location = [](const NodeFacts& node) {
    return Location{node.address(), node.Info("redoubt_machine")};
  };
  bool any_beside = false;
  for (const NodeFacts& node : std::span(group.nodes).subspan(1)) {
    if (!IsEligible(node.listed)) continue;
    if (!SameHost(location(node), location(group.master()))) return;
    any_beside = true;
  }
  if (!any_beside) return;
  out.push_back({kMinor, "the master shares a host with every replica that could take over",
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
      if (!master.settings.contains(name) || node->Setting(name) == master.Setting(name)) continue;
      out.push_back({kMinor,
                     fmt::format("{} has {} '{}', and the master '{}'", node->address(), name,
                                 node->Setting(name), master.Setting(name)),
                     "Configure alike all nodes that may become master"});
    }
    const uint64_t wanted = Number(node->Setting("min-replicas-to-write"));
    if (wanted != 0 && !master.listed.stock() && node->Setting("min-replicas-max-lag") != "0" &&
        std::cmp_greater_equal(wanted, in_sync)) {
      out.push_back({kMinor,
                     fmt::format("under min-replicas-to-write {}, {} would refuse writes until "
                                 "the old master is back",
                                 wanted, node->address()),
                     "Add a replica, or lower 'min-replicas-to-write'"});
    }
  }
}

void CheckSettings(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  if (const uint64_t wait = group.listed.down_after_ms(); wait > kLongestSensibleDownAfterMs) {
    out.push_back({kMinor,
                   fmt::format("a host that goes silent is an outage of {} s or more", wait / 1000),
                   "A busy master is not taken for down, so 'redoubtctl set GROUP "
                   "down-after-milliseconds 1000' is safe on most networks"});
  }
  if (group.listed.unclean_failover()) {
    out.push_back({kMinor, "a node that lacks acknowledged writes may be promoted",
                   "Unless the data is a cache, 'redoubtctl set GROUP unclean-failover no'"});
  }
  std::vector<std::string> unguided;
  for (const NodeFacts& node : group.nodes) {
    if (node.examined && node.Setting("sentinels").empty()) unguided.push_back(node.address());
  }
  // A migration adds `sentinels` only after its switchover.
  if (unguided.empty() || group.listed.master().stock()) return;
  out.push_back({kMinor,
                 fmt::format("after losing its directory, each of {} would start as a server of "
                             "its own, until a sentinel finds it",
                             Listed(unguided)),
                 "Add 'group' and 'sentinels' to their configs"});
}

void CheckReachOfNodes(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  std::map<std::string_view, std::vector<std::string>> nodes;  // By cause.
  for (const NodeFacts& node : group.nodes) {
    if (!node.failure.ok()) nodes[node.failure.message()].push_back(node.address());
  }
  for (const auto& [cause, addresses] : nodes) {
    out.push_back({kMinor, fmt::format("could not examine {}: {}", Listed(addresses), cause),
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
    {"quorum", "there is a sentinel to spare", !kInside, nullptr, CheckSpareQuorum},
    {"replicas", "all follow their master, and one can take over", !kInside, nullptr,
     CheckReplicas},
    {"identity", "no id is used twice, and no stranger is in the way", !kInside, CheckClashes,
     CheckNodeClones},
    {"ports", "every sentinel reaches both ports of every node", !kInside, CheckSilentPorts,
     CheckReachability},
    {"addresses", "none that is handed out works on one host only", !kInside, nullptr,
     CheckLoopback},
    {"credentials", "every server can log in wherever it may have to", kInside, CheckRefusals,
     CheckCredentials},
    {"users", "every successor has the master's users", kInside, nullptr, CheckUsers},
    {"backlog", "it outlasts a failover at the present rate of writes", kInside, nullptr,
     CheckBacklog},
    {"hosts", "no shared host takes the majority, or a master and its successors", kInside,
     CheckVoterHosts, CheckNodeHosts},
    {"zones", "no zone takes the majority, or a whole in-sync set", !kInside, CheckVoterZones,
     CheckNodeZones},
    {"disks", "every server can write, and the sentinels quickly", kInside, CheckSentinelDisks,
     CheckDisks},
    {"directories", "every server's outlives a reboot", kInside, CheckSentinelDirectories,
     CheckNodeDirectories},
    {"memory", "every node's settings fit into its container", kInside, nullptr, CheckMemory},
    {"likeness", "every successor would serve as the master does", kInside, nullptr, CheckLikeness},
    {"settings", "none makes a failover slow or lossy", kInside, nullptr, CheckSettings},
    {"problems", "the sentinels report nothing else", !kInside, CheckOtherProblems, nullptr},
};

// An obstacle of a kind that only a later release knows must not get lost.
std::string_view CheckOf(const Report::Obstacle& obstacle) {
  const bool known = std::ranges::count(kChecks, obstacle.cause(), &Check::name) != 0;
  return known ? std::string_view(obstacle.cause()) : "problems";
}

}  // namespace

Findings Check::Run(const Survey& survey) const {
  Findings all;
  if (of_sentinels != nullptr) of_sentinels(survey, all);
  for (const GroupFacts& group : survey.groups) {
    Findings found;
    for (const Report::Obstacle& obstacle : WhyNoFailover(group.listed)) {
      if (CheckOf(obstacle) == name)
        found.push_back({kCritical, obstacle.text(), obstacle.remedy()});
    }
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
