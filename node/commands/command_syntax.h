// How each command's arguments are written, for HELP and COMMAND DOCS. Nothing parses by it.
//
//   TOKEN   text   @key   #integer   %float   [optional]   (group)   this|that   repeated...
#pragma once

#include <string_view>

namespace redoubt {

// `command` is "set" or "config|get". Empty if it takes no arguments.
std::string_view SyntaxOf(std::string_view command);

}  // namespace redoubt
