#pragma once

#include <string>
#include <string_view>

namespace redoubt {

// With or without its padding. Empty if it is malformed.
std::string DecodeBase64(std::string_view text);

}  // namespace redoubt
