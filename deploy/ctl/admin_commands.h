#pragma once

#include "deploy/ctl/subcommand.h"
#include "proto/messages.pb.h"

namespace redoubt::ctl {

// Prints `done` if the sentinels accept the command.
Outcome ExecuteAndSay(Context& context, const v1::Command& command, const std::string& done);

// failover, set, forget and refound.
void AddAdminCommands(Subcommands& all);

}  // namespace redoubt::ctl
