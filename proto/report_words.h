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
// Its own, and those that its figures show.
std::vector<std::string> GroupProblems(const v1::TopologyReport::Group& group);
// The groups, those in the worst state first.
std::vector<const v1::TopologyReport::Group*> WorstFirst(const v1::TopologyReport& report);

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
