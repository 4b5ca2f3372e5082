#include "node/formats/crc64.h"

#include <isa-l/crc64.h>

namespace redoubt {

uint64_t Crc64(uint64_t so_far, std::string_view bytes) {
  // ISA-L inverts the value on the way in and out; the file format does not.
  const auto* data = reinterpret_cast<const unsigned char*>(bytes.data());
  return ~crc64_jones_refl(~so_far, data, bytes.size());
}

}  // namespace redoubt
