// Checks that the loss of one `availability-zone` can be survived.
#pragma once

#include "deploy/ctl/doctor/checks.h"

namespace redoubt::ctl {

void CheckVoterZones(const Survey& survey, Findings& out);
void CheckNodeZones(const Survey& survey, const GroupFacts& group, Findings& out);

}  // namespace redoubt::ctl
