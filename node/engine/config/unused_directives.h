// What it means to an operator that Redoubt accepts a directive and does not act on it.
#pragma once

#include <string_view>

namespace redoubt {

// What is different from the server that the config was written for, if the directive has this
// value. Empty if neither clients nor the operator's tools could tell.
std::string_view ConsequenceOfIgnoring(std::string_view directive, std::string_view value);

}  // namespace redoubt
