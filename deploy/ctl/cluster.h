#pragma once

#include "deploy/ctl/subcommand.h"

namespace redoubt::ctl {

// `cluster create`, `cluster add-shard` and the like.
void AddClusterCommands(Subcommands& all);

}  // namespace redoubt::ctl
