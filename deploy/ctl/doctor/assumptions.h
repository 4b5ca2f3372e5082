// Checks of what the failover protocol must assume, and cannot see to by itself.
#pragma once

#include "deploy/ctl/doctor/checks.h"

namespace redoubt::ctl {

void CheckSentinelDisks(const Survey& survey, Findings& out);
void CheckSentinelDirectories(const Survey& survey, Findings& out);
void CheckNodeDirectories(const Survey& survey, const GroupFacts& group, Findings& out);
void CheckCopies(const Survey& survey, const GroupFacts& group, Findings& out);
void CheckNodeClones(const Survey& survey, const GroupFacts& group, Findings& out);
void CheckLoopback(const Survey& survey, const GroupFacts& group, Findings& out);

}  // namespace redoubt::ctl
