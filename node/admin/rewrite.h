#pragma once

#include "common/result.h"

namespace redoubt {

class Config;

// CONFIG REWRITE: makes the config file give the present settings, changing as few lines as it can.
// Included files are not touched; what must override them goes at the end. No line can remove a
// user, so it fails, and writes nothing, if an included file would bring a deleted one back.
Status RewriteConfigFile(const Config& config);

}  // namespace redoubt
