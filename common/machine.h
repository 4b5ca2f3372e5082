#pragma once

#include <string>

namespace redoubt {

// Equal for all processes under one running kernel, in whatever containers. Empty if unknown.
const std::string& MachineId();

}  // namespace redoubt
