#include "common/version.h"

namespace redoubt {

std::string_view RedoubtVersion() { return REDOUBT_VERSION; }

}  // namespace redoubt
