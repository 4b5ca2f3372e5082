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
// Its own, and those that its figures show.
std::vector<std::string> GroupProblems(const v1::TopologyReport::Group& group);
// The groups, those in the worst state first.
std::vector<const v1::TopologyReport::Group*> WorstFirst(const v1::TopologyReport& report);

inline bool HasWorkingMaster(const v1::TopologyReport::Group& group) {
  return group.state() == "ok" || group.state() == "degraded";
}

// "512 B", "1.5 KB" and so on.
std::string FormatSize(uint64_t bytes);

}  // namespace redoubt
