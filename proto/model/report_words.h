// How a topology report is put into words, alike in redoubtctl and on the status page.
#pragma once

#include <string>
#include <vector>

#include "proto/operator.pb.h"

namespace redoubt {

// From good to bad.
enum class Tone { kGood, kNeutral, kWarning, kBad };

struct Condition {
  std::string text;
  Tone tone;
};

Condition NodeCondition(const v1::TopologyReport::Node& node, bool is_master);
Tone GroupTone(const v1::TopologyReport::Group& group);
inline std::string_view SentinelRole(const v1::TopologyReport::Sentinel& sentinel) {
  return sentinel.leader() ? "leader" : sentinel.voter() ? "voter" : "joining";
}
// Why it serves no writes, or is not known to. Empty if it does.
std::vector<std::string> WhyNoWrites(const v1::TopologyReport::Group& group);
// Why it could not fail over, less what WhyNoWrites has said.
std::vector<v1::TopologyReport::Obstacle> WhyNoFailover(const v1::TopologyReport::Group& group);
// The last, and then what else the sentinel has against the group.
std::vector<std::string> GroupProblems(const v1::TopologyReport::Group& group);
// The groups, those in the worst state first.
std::vector<const v1::TopologyReport::Group*> WorstFirst(const v1::TopologyReport& report);

// The state follows from `serves_writes`, which an older sentinel does not give.
inline bool HasWorkingMaster(const v1::TopologyReport::Group& group) {
  return group.state() == "ok" || group.state() == "degraded";
}

std::string MoveText(const v1::TopologyReport::Transfer& move);
std::string EventWords(const v1::Event& event);

// Puts '?' for the characters that would drive a terminal, or reverse the text around them.
std::string WithoutControls(std::string_view text);

// "512 B", "1.5 KB" and so on.
std::string FormatSize(uint64_t bytes);

}  // namespace redoubt
