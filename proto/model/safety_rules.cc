#include "proto/model/safety_rules.h"

namespace redoubt {

// Nothing else may be defined in this file, or the simulator could not replace it.
bool Enforced(SafetyRule /*rule*/) { return true; }

}  // namespace redoubt
