#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

void AddProbe(Subcommands& all);

}  // namespace redoubt::ctl
