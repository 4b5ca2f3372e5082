#include "deploy/ctl/doctor/zone_checks.h"

#include <algorithm>
#include <map>

namespace redoubt::ctl {

// A server without a zone counts as being in none of the others' zones.
void CheckVoterZones(const Survey& survey, Findings& out) {
  std::map<std::string, uint32_t> voters_in;
  uint32_t voters = 0;
  for (const v1::TopologyReport::Sentinel& one : survey.report.sentinels()) {
    if (!one.voter()) continue;
    ++voters;
    if (!one.zone().empty()) ++voters_in[one.zone()];
  }
  uint32_t needed = voters / 2 + 1;
  for (const GroupFacts& group : survey.groups) needed = std::max(needed, group.listed.quorum());
  for (const auto& [zone, count] : voters_in) {
    // If every voter is needed, moving one mends nothing, and the check `quorum` reports that.
    if (voters - count >= needed || needed >= voters) continue;
    out.push_back({kMinor,
                   fmt::format("zone {} holds {} of the {} voters, and the rest could not fail "
                               "over without it",
                               zone, count, voters),
                   "Spread the sentinels over three zones"});
  }
}

void CheckNodeZones(const Survey& /*survey*/, const GroupFacts& group, Findings& out) {
  const std::string& zone = group.listed.master().zone();
  const auto& replicas = group.listed.replicas();
  const auto is_copy_elsewhere = [&](const v1::TopologyReport::Node& node) {
    return node.in_sync() && !node.down() && node.zone() != zone;
  };
  if (zone.empty() || std::ranges::any_of(replicas, is_copy_elsewhere)) return;
  out.push_back({kMinor, fmt::format("zone {} holds the whole in-sync set", zone),
                 "Bring a replica in another zone in sync"});
}

}  // namespace redoubt::ctl
