#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

// check-rdb and check-aof. They read files, and need no sentinel.
void AddFileChecks(Subcommands& all);

}  // namespace redoubt::ctl
