#pragma once

#include <string_view>
#include <vector>

#include "common/resp/request_parser.h"

namespace redoubt {

struct Command;

// The request as others may see it, with "(redacted)" in the place of credentials.
std::vector<std::string_view> Redacted(const Command& command, Args args);

}  // namespace redoubt
