// Checks of the sentinels, and of what they themselves report.
#pragma once

#include "deploy/ctl/doctor/checks.h"

namespace redoubt::ctl {

void CheckSentinels(const Survey& survey, Findings& out);
void CheckSpareQuorum(const Survey& survey, const GroupFacts& group, Findings& out);
void CheckVoterHosts(const Survey& survey, Findings& out);
void CheckReachOfSentinels(const Survey& survey, Findings& out);
void CheckReachability(const Survey& survey, const GroupFacts& group, Findings& out);

// Between them, these four report every problem that a sentinel lists, but for a save that
// fails, which is among the checks of disks.
void CheckRefusals(const Survey& survey, Findings& out);
void CheckClashes(const Survey& survey, Findings& out);
void CheckSilentPorts(const Survey& survey, Findings& out);
void CheckOtherProblems(const Survey& survey, Findings& out);

}  // namespace redoubt::ctl
