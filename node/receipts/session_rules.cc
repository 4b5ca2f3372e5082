#include "node/receipts/session_rules.h"

namespace redoubt {

// Nothing else may be defined in this file, or the simulator could not replace it.
bool Enforced(SessionRule /*rule*/) { return true; }

}  // namespace redoubt
