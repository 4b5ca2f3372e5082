#pragma once

namespace redoubt {

class DebugRegistry;

// The DEBUG subcommands that look into the keyspace, or fill it.
void AddDataSubcommands(DebugRegistry& debug);

}  // namespace redoubt
