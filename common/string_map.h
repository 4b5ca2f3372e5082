#pragma once

#include <functional>
#include <map>
#include <string>

namespace redoubt {

// For bookkeeping keyed by clients' text: found by a view with no copy, and a tree, so that no
// choice of keys makes it slow.
template <typename T>
using StringMap = std::map<std::string, T, std::less<>>;

}  // namespace redoubt
