#pragma once

#include <string>

#include "deploy/ctl/terminal.h"
#include "proto/operator.pb.h"

namespace redoubt::ctl {

// The topology as a person reads it.
std::string StatusText(const v1::TopologyReport& report, const Terminal& terminal);

}  // namespace redoubt::ctl
