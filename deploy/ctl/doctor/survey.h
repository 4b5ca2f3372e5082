// The facts that `doctor` judges, gathered from every sentinel and node. It changes nothing.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "deploy/ctl/node_client.h"
#include "deploy/ctl/sentinel_client.h"

namespace redoubt::ctl {

// Where a process runs.
struct Location {
  std::string address;
  std::string machine;  // Empty if unknown.
};

bool SameHost(const Location& a, const Location& b);

struct SentinelFacts {
  v1::TopologyReport::Sentinel listed;
  bool runs = false;  // It is up, or is listed as down and answers clients all the same.
  Outcome asked;
  v1::TopologyReport own;  // What it says itself. Empty unless it answered.
  Location location;
};

struct NodeFacts {
  using Texts = std::map<std::string, std::string>;

  // Empty if it is missing.
  std::string Info(const std::string& name) const;
  std::string Setting(const std::string& name) const;
  const std::string& address() const { return listed.address(); }

  v1::TopologyReport::Node listed;
  // What follows is known only of a Redoubt node or a stock master that is up, and then only
  // without a failure.
  bool examined = false;
  Status failure;
  Texts info;
  Texts settings;
  Texts users;     // Their rules, by name.
  Texts refusals;  // Why another node, by address, would not let it replicate.
};

struct GroupFacts {
  const NodeFacts& master() const { return nodes.front(); }

  v1::TopologyReport::Group listed;
  std::vector<NodeFacts> nodes;
  double written_bytes_per_second = 0;
};

struct Survey {
  v1::TopologyReport report;  // The leader's, if it answers.
  std::vector<SentinelFacts> sentinels;
  std::vector<GroupFacts> groups;
};

// Of one group, or without a name of all. It watches the writes for the time of `sample`.
Outcome TakeSurvey(SentinelClient& sentinel, const Nodes& nodes, const std::string& group,
                   Duration sample, Survey& survey);

}  // namespace redoubt::ctl
