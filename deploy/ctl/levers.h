#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

// failover, set, forget and refound.
void AddLevers(Subcommands& all);

}  // namespace redoubt::ctl
