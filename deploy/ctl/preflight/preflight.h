#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

void AddPreflight(Subcommands& all);

}  // namespace redoubt::ctl
