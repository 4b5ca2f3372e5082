// What would spoil the next failover, judged from a survey.
#pragma once

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <span>
#include <string>
#include <vector>

#include "deploy/ctl/doctor/survey.h"

namespace redoubt::ctl {

struct Finding {
  // The next failover would fail or lock somebody out, and not just be slow or lack a margin.
  bool critical = false;
  std::string text;
  std::string remedy;
  std::vector<std::string> groups;  // Empty if it is about the sentinels.
};
using Findings = std::vector<Finding>;
inline constexpr bool kCritical = true;
inline constexpr bool kMinor = false;

template <typename Strings>
std::string Listed(const Strings& strings) {
  return fmt::format("{}", fmt::join(strings, ", "));
}

inline std::string StartOrForget(const std::string& address) {
  return fmt::format("Start it or, if it is gone for good, 'redoubtctl forget {}'", address);
}

struct Check {
  std::string_view name;     // Scripts rely on it.
  std::string_view promise;  // What holds if there is no finding.
  bool looks_inside_nodes;
  // Either may be null.
  void (*of_sentinels)(const Survey&, Findings&);
  void (*of_group)(const Survey&, const GroupFacts&, Findings&);

  // It begins with the obstacles that the sentinels' verdict files under its name.
  // What several groups have in common is one finding.
  Findings Run(const Survey& survey) const;
};

std::span<const Check> AllChecks();

}  // namespace redoubt::ctl
