#pragma once

#include <cstdint>
#include <string_view>

namespace redoubt {

// The checksum of RDB files and DUMP payloads (Jones polynomial, reflected). `so_far` is that of
// the bytes before, or 0.
uint64_t Crc64(uint64_t so_far, std::string_view bytes);

}  // namespace redoubt
