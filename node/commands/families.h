// The commands that need only the keyspace. Each family is in the file of its name.
#pragma once

#include <vector>

#include "node/commands/command_spec.h"

namespace redoubt {

CommandFamily KeyCommands();
CommandFamily DatabaseCommands();
CommandFamily ExpiryCommands();
CommandFamily ObjectCommands();
CommandFamily StringCommands();
CommandFamily LcsCommands();
CommandFamily BitmapCommands();
CommandFamily HyperLogLogCommands();
CommandFamily ListCommands();
CommandFamily ListPopCommands();
CommandFamily SetCommands();
CommandFamily HashCommands();
CommandFamily HashExpiryCommands();
CommandFamily SortCommands();
CommandFamily SortedSetCommands();
CommandFamily SortedSetRangeCommands();
CommandFamily SortedSetPopCommands();
CommandFamily SortedSetAlgebraCommands();
CommandFamily GeoCommands();
CommandFamily GeoSearchCommands();
CommandFamily StreamCommands();
CommandFamily StreamReadCommands();
CommandFamily StreamGroupCommands();
CommandFamily StreamPendingCommands();
CommandFamily StreamDeleteCommands();
CommandFamily StreamInfoCommands();

std::vector<CommandFamily> DataCommandFamilies();

}  // namespace redoubt
