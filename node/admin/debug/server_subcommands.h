#pragma once

namespace redoubt {

class DebugRegistry;

// The DEBUG subcommands that need no data: samples of the protocol, a stall, a line in the log.
void AddServerSubcommands(DebugRegistry& debug);

}  // namespace redoubt
