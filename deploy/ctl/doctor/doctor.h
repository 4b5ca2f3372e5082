#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

void AddDoctor(Subcommands& all);

}  // namespace redoubt::ctl
