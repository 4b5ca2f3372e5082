#pragma once

#include <string>
#include <vector>

namespace redoubt {

// The source text of each function library, as FUNCTION LOAD took it.
using FunctionSources = std::vector<std::string>;

}  // namespace redoubt
