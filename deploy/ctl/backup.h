#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

void AddBackup(Subcommands& all);

}  // namespace redoubt::ctl
