#pragma once

#include <string_view>

namespace redoubt {

// The Redis release whose behaviour we follow; clients read it from INFO and HELLO.
inline constexpr std::string_view kRedisVersion = "7.4.0";

std::string_view RedoubtVersion();

}  // namespace redoubt
