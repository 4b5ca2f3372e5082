// Reads the text of INFO.
#pragma once

#include <map>
#include <string_view>

namespace redoubt {

// Views into the text that was split.
using InfoFields = std::map<std::string_view, std::string_view>;

// The lines "name:value".
InfoFields SplitInfo(std::string_view text);
// A value such as "keys=1,expires=0".
InfoFields SplitInfoValue(std::string_view text);

}  // namespace redoubt
