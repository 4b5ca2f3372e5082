#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

// status, watch and events.
void AddViews(Subcommands& all);

}  // namespace redoubt::ctl
