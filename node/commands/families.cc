#include "node/commands/families.h"

namespace redoubt {

std::vector<CommandFamily> DataCommandFamilies() {
  return {
      StringCommands(),
  };
}

}  // namespace redoubt
