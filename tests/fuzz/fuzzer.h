#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "common/check.h"

namespace redoubt {

// Each target defines this. A broken property is a failed REDOUBT_CHECK.
void Fuzz(std::string_view input);

}  // namespace redoubt

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  redoubt::Fuzz({reinterpret_cast<const char*>(data), size});
  return 0;
}
