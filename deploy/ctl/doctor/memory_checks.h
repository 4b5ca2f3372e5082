// Whether a node's settings fit into the memory that its container gives it.
#pragma once

#include "deploy/ctl/doctor/checks.h"

namespace redoubt::ctl {

void CheckMemory(const Survey& survey, const GroupFacts& group, Findings& out);

}  // namespace redoubt::ctl
