#pragma once

#include "common/result.h"

namespace redoubt {

class Config;

// Wires a node together and runs it until it is shut down.
Status RunNode(Config& config);

}  // namespace redoubt
