#include "deploy/ctl/doctor/sentinel_checks.h"

#include <algorithm>
#include <set>

#include "deploy/ctl/group_choice.h"
#include "proto/model/remedies.h"

namespace redoubt::ctl {
namespace {

using Report = v1::TopologyReport;

uint32_t Majority(const Survey& survey) {
  return std::ranges::count_if(survey.report.sentinels(), &Report::Sentinel::voter) / 2 + 1;
}

// It runs at a voter's address, under another id.
bool HasLostItsState(const SentinelFacts& one) {
  return one.listed.down() && !one.own.sentinels().empty() &&
         one.own.sentinels(0).id() != one.listed.id();
}

bool IsCutOff(const SentinelFacts& one) {
  return one.listed.down() && one.runs && !HasLostItsState(one) &&
         one.asked.code != ExitCode::kDenied;
}

// Refounding an ensemble that is only cut off does harm, so it is advised only on evidence.
std::string RemedyForNoLeader(const Survey& survey) {
  const bool nodes_are_bound = std::ranges::any_of(survey.report.groups(), [](const auto& group) {
    return group.waiting_for().find("bound") != std::string::npos;
  });
  if (survey.report.ensemble().empty() && !nodes_are_bound) {
    return fmt::format("They have not met. Start them, and check 'sentinel peers'. {}",
                       remedy::kOpenControlPorts);
  }
  if (std::ranges::any_of(survey.sentinels, IsCutOff)) return remedy::kOpenControlPorts;
  if (std::ranges::any_of(survey.report.sentinels(), &Report::Sentinel::cannot_save)) {
    return "Mend the disks of those that cannot save";
  }
  return "Start a majority of them. If their state is lost, 'redoubtctl refound'";
}

enum class Topic { kCredentials, kIdentity, kPorts, kSaves, kOther };

Topic TopicOf(const std::string& problem) {
  const auto has = [&](std::string_view words) { return problem.find(words) != std::string::npos; };
  if (has("credentials")) return Topic::kCredentials;
  if (has("same id") || has("belongs to")) return Topic::kIdentity;
  if (has("can save its state")) return Topic::kSaves;
  return has("but not on") ? Topic::kPorts : Topic::kOther;
}

// The leader passes on the problems of those that it hears; the rest were asked for theirs.
void AddProblems(const Survey& survey, Topic topic, const Finding& pattern, Findings& out) {
  const auto add = [&](const std::string& speaker, const std::string& problem) {
    if (TopicOf(problem) != topic) return;
    // Several sentinels often say the same.
    constexpr std::string_view kSays = " says: ";
    const size_t says = problem.find(kSays);
    const std::string gist =
        says == std::string::npos ? problem : problem.substr(says + kSays.size());
    const auto repeats = [&](const Finding& found) { return found.text.ends_with(gist); };
    if (topic != Topic::kCredentials && std::ranges::any_of(out, repeats)) return;
    out.push_back({pattern.critical, speaker + problem, pattern.remedy});
  };
  for (const std::string& problem : survey.report.problems()) add("", problem);
  for (const SentinelFacts& one : survey.sentinels) {
    if (!one.listed.down()) continue;
    for (const std::string& problem : one.own.problems())
      add(one.location.address + " says: ", problem);
  }
}

}  // namespace

void CheckSentinels(const Survey& survey, Findings& out) {
  const bool explained = std::ranges::any_of(survey.report.groups(), [](const auto& group) {
    return std::ranges::count(group.obstacles_to_failover(), "sentinels",
                              &Report::Obstacle::cause) != 0;
  });
  if (!explained && std::ranges::none_of(survey.report.sentinels(), &Report::Sentinel::leader)) {
    out.push_back({kCritical, "the sentinels have no leader", RemedyForNoLeader(survey)});
  }
  for (const SentinelFacts& one : survey.sentinels) {
    if (!one.listed.down()) continue;
    const std::string& address = one.location.address;
    Finding& finding = out.emplace_back(Finding{kMinor, "the sentinel at " + address});
    if (HasLostItsState(one)) {
      finding.text += " has lost its state, and runs under a new id";
      finding.remedy =
          "A leader admits it by itself. If a majority lost theirs, 'redoubtctl refound'";
    } else if (IsCutOff(one)) {
      finding.text +=
          fmt::format(" answers on {}, but is not heard on {}",
                      address.substr(address.rfind(':') + 1), one.listed.control_port());
      finding.remedy = remedy::kOpenControlPorts;
    } else if (one.runs) {
      finding.text += " runs, but is not heard, and has another password";
      finding.remedy = "Give every sentinel the same 'requirepass'";
    } else {
      finding.text += " is down";
      finding.remedy = StartOrForget(address);
    }
  }
}

void CheckSpareQuorum(const Survey& survey, const GroupFacts& group, Findings& out) {
  const uint32_t usable = group.listed.usable_sentinels();
  const uint32_t needed = std::max(group.listed.quorum(), Majority(survey));
  if (usable != needed) return;  // With fewer, the verdict has an obstacle.
  std::string advice = "Add sentinels on other hosts, to have three or five";
  if (std::cmp_less(usable, survey.report.sentinels_size())) {
    advice = "Bring back the sentinels that are down, refused or unable to save";
  } else if (usable > Majority(survey)) {
    advice = fmt::format("Lower the quorum: 'redoubtctl set GROUP quorum {}'", Majority(survey));
  }
  out.push_back({kMinor,
                 fmt::format("no quorum to spare: a failover needs {} of the sentinels, and can "
                             "count on {}",
                             needed, usable),
                 advice});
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
      SameHost(one.location, other.location) ? crowd.push_back(other.location.address)
                                             : void(++elsewhere);
    }
    if (crowd.size() > 1 && elsewhere < needed) crowds.insert(crowd);
  }
  for (const std::vector<std::string>& crowd : crowds) {
    out.push_back({kMinor,
                   fmt::format("the voters at {} share a host, and the rest could not fail over "
                               "without it",
                               Listed(crowd)),
                   "Give each sentinel a host of its own"});
  }
}

void CheckReachOfSentinels(const Survey& survey, Findings& out) {
  for (const SentinelFacts& one : survey.sentinels) {
    if (one.asked.ok() || one.listed.down()) continue;
    out.push_back({kMinor,
                   fmt::format("the sentinel at {} was not examined: {}", one.location.address,
                               one.asked.error),
                   one.asked.code == ExitCode::kDenied
                       ? "Give all sentinels one password"
                       : "Run this where every control port can be reached. If that address is a "
                         "NAT gateway's, set 'sentinel announce-ip' on the sentinel"});
  }
}

// The leader's view is the one that is judged, but any other sentinel may lead next.
void CheckReachability(const Survey& survey, const GroupFacts& group, Findings& out) {
  for (const SentinelFacts& one : survey.sentinels) {
    const Report::Group* seen = FindGroup(one.own, group.listed.name());
    // A closed port or a refusal that it knows of is reported as its problem.
    if (seen == nullptr || one.listed.down() || !seen->problems().empty()) continue;
    std::vector<std::string> unseen;
    for (const NodeFacts& node : group.nodes) {
      const auto lost = [&](const Report::Node& each) {
        return each.id() == node.listed.id() && each.down();
      };
      if (node.examined && (lost(seen->master()) || std::ranges::any_of(seen->replicas(), lost))) {
        unseen.push_back(node.address());
      }
    }
    if (unseen.empty()) continue;
    out.push_back(
        {kMinor,
         fmt::format("the sentinel at {} does not reach {}, which the leader does",
                     one.location.address, Listed(unseen)),
         "Mend the network between them: every server must reach both ports of every other"});
  }
}

void CheckRefusals(const Survey& survey, Findings& out) {
  AddProblems(survey, Topic::kCredentials,
              {.critical = true,
               .remedy = "Give every sentinel the same 'requirepass' and 'sentinel auth-pass', and "
                         "every node that password, also as 'masterauth'"},
              out);
}

void CheckClashes(const Survey& survey, Findings& out) {
  AddProblems(survey, Topic::kIdentity, {.critical = true, .remedy = remedy::kEmptyTheCopy}, out);
}

void CheckSilentPorts(const Survey& survey, Findings& out) {
  AddProblems(survey, Topic::kPorts,
              {.remedy = fmt::format("Both ports must be open. {}", remedy::kOpenControlPorts)},
              out);
}

void CheckOtherProblems(const Survey& survey, Findings& out) {
  AddProblems(survey, Topic::kOther, {.remedy = "The log of the sentinel that reports it has more"},
              out);
}

}  // namespace redoubt::ctl
