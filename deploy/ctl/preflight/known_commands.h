// The commands that a node has, for a program that is no node.
#pragma once

#include <string_view>

#include "common/acl/selector.h"

namespace redoubt::ctl::preflight {

// Of "get", "config" or "config|get", in any letter case.
AclDialect::Name LookUpCommand(std::string_view name);

inline bool IsKnownCommand(std::string_view name) {
  return LookUpCommand(name) != AclDialect::Name::kUnknown;
}

}  // namespace redoubt::ctl::preflight
