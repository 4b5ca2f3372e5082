#pragma once

#include <string_view>

#include "sentinel/protocol/effects.h"

namespace redoubt {

// Reads a server's INFO. What it cannot make sense of, it leaves out.
sentinel::ServerInfo ParseServerInfo(std::string_view text);

}  // namespace redoubt
