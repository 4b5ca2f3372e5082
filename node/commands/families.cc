#include "node/commands/families.h"

namespace redoubt {

std::vector<CommandFamily> DataCommandFamilies() {
  return {
      KeyCommands(),          DatabaseCommands(),
      ExpiryCommands(),       ObjectCommands(),
      StringCommands(),       LcsCommands(),
      BitmapCommands(),       HyperLogLogCommands(),
      ListCommands(),         ListPopCommands(),
      SetCommands(),          HashCommands(),
      HashExpiryCommands(),   SortCommands(),
      SortedSetCommands(),    SortedSetRangeCommands(),
      SortedSetPopCommands(), SortedSetAlgebraCommands(),
      GeoCommands(),          GeoSearchCommands(),
      StreamCommands(),       StreamReadCommands(),
      StreamGroupCommands(),  StreamPendingCommands(),
      StreamDeleteCommands(), StreamInfoCommands(),
  };
}

}  // namespace redoubt
