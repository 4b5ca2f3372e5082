#pragma once

#include <fmt/format.h>

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "common/check.h"

// Debian's libfmt has this under GCC's name for it, and clang spells that name differently.
template void fmt::detail::vformat_to<char>(fmt::detail::buffer<char>&, fmt::string_view,
                                            fmt::format_args, fmt::detail::locale_ref);

namespace redoubt {

// Each target defines this. A broken property is a failed REDOUBT_CHECK.
void Fuzz(std::string_view input);

}  // namespace redoubt

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  redoubt::Fuzz({reinterpret_cast<const char*>(data), size});
  return 0;
}
